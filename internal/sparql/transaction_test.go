package sparql_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// contested is a store on which a rival's update comes just ahead of each of the first commits.
type contested struct {
	source.Store
	t      *testing.T
	rivals []string
	reads  int
}

func (c *contested) Write() source.Write { return contestedWrite{c.Store.Write(), c} }

type contestedWrite struct {
	source.Write
	store *contested
}

func (w contestedWrite) Reads() source.Snapshot {
	w.store.reads++
	return w.Write.Reads()
}

func (w contestedWrite) Commit(ctx context.Context, progress func(done, total int64)) error {
	if c := w.store; len(c.rivals) > 0 {
		check(c.t, update(c.t, &sparql.Engine{Store: c.Store}, c.rivals[0]))
		c.rivals = c.rivals[1:]
	}
	return w.Write.Commit(ctx, progress)
}

func contest(t *testing.T, engine *sparql.Engine, rivals ...string) *contested {
	store := &contested{Store: engine.Store, t: t, rivals: rivals}
	engine.Store = store
	return store
}

func TestAnOvertakenUpdateRunsAgainAndCountsOnce(t *testing.T) {
	const addOne = `DELETE { :c :n ?n } INSERT { :c :n ?m } WHERE { :c :n ?n BIND(?n + 1 AS ?m) }`
	engine := newEngine(t, `:c :n 0`)
	contest(t, engine, addOne, addOne, addOne)
	result, err := engine.Update(t.Context(), `INSERT DATA { [] :by :me }; `+addOne, sparql.Options{Prefixes: prefixes})
	if done := result.Committed; err != nil || result.Inserted != 2 || result.Deleted != 1 || done.Added != 2 || done.Removed != 1 {
		t.Errorf("got %+v, %v", result, err)
	}
	expect(t, engine, `SELECT ?n { :c :n ?n . ?b :by :me }`, "4")
}

func TestAClaimThatComesSecondChangesNothing(t *testing.T) {
	claim := func(who string) string {
		return `INSERT { :job :owner ` + who + ` } WHERE { FILTER NOT EXISTS { :job :owner [] } }`
	}
	engine := newEngine(t, "")
	contest(t, engine, claim(":rival"))
	if result, err := engine.Update(t.Context(), claim(":me"), sparql.Options{Prefixes: prefixes}); err != nil || result != (sparql.UpdateResult{}) {
		t.Errorf("got %+v, %v", result, err)
	}
	expect(t, engine, `SELECT ?who { :job :owner ?who }`, "rival")
}

func TestOnlyUpdatesThatReadDependOnAState(t *testing.T) {
	for text, reads := range map[string]int{
		`INSERT DATA { :a :p "x"@en }`:                       0,
		`DELETE DATA { :a :p 1 }; INSERT DATA { :a :p 2 }`:   0,
		`INSERT DATA { :a :p 2 }; DELETE DATA { :a :p "x" }`: 0,
		`DELETE DATA { :a :p "x"@en }`:                       1,
		`CLEAR DEFAULT; DELETE WHERE { ?s ?p 1 }`:            1,
	} {
		engine := newEngine(t, `:a :p 1`)
		store := contest(t, engine)
		check(t, update(t, engine, text))
		if store.reads != reads {
			t.Errorf("%s asked for %d states, want %d", text, store.reads, reads)
		}
	}
}

func TestAnUpdateThatRunsAgainDownloadsOnce(t *testing.T) {
	for text, want := range map[string]string{
		`DROP GRAPH :g; LOAD r:open INTO GRAPH :g`:                                              "1 2",
		`LOAD r:open INTO GRAPH :g; DELETE WHERE { GRAPH :g { ?s ?p 1 } }`:                      "2 7 8 9",
		`DROP GRAPH :g; LOAD SILENT r:open INTO GRAPH :g; DELETE DATA { GRAPH :g { :a :p 2 } }`: "1",
	} {
		engine := newEngine(t, `GRAPH :g { :a :p 7 }`)
		var downloads atomic.Int64
		prologue := serve(t, engine, func(w http.ResponseWriter, _ *http.Request) {
			downloads.Add(1)
			_, _ = io.WriteString(w, `[] <x:p> 1 . <x:a> <x:p> 2 .`)
		})
		contest(t, engine, `INSERT DATA { GRAPH :g { :a :p 8 } }`, `INSERT DATA { GRAPH :g { :a :p 9 } }`)
		result, err := engine.Update(t.Context(), prologue+text, sparql.Options{Prefixes: prefixes})
		if err != nil || downloads.Load() != 1 || result.Inserted != 2 {
			t.Errorf("%s: %+v, %v, after %d downloads", text, result, err, downloads.Load())
		}
		expect(t, engine, `SELECT ?o { GRAPH :g { ?s ?p ?o } }`, want)
	}
}

// doubtful is a store whose hurried snapshots cannot be confirmed, and are found stale after so many scans.
type doubtful struct {
	source.Store
	refusal                    error
	scans                      int
	snapshots, confirms, holds int
}

func (d *doubtful) Read() source.Snapshot {
	d.snapshots++
	return &doubtfulSnapshot{Snapshot: d.Store.Read(), store: d}
}

type doubtfulSnapshot struct {
	source.Snapshot
	store   *doubtful
	hurried bool
	scans   atomic.Int64
}

func (s *doubtfulSnapshot) Hurry() { s.hurried = true }

func (s *doubtfulSnapshot) Hold() (release func()) {
	s.store.holds++
	return sync.OnceFunc(func() { s.store.holds-- })
}

func (s *doubtfulSnapshot) Confirm(context.Context) error {
	s.store.confirms++
	return s.store.refusal
}

func (s *doubtfulSnapshot) Scan(req source.Request) source.Cursor {
	if s.hurried && s.scans.Add(1) > int64(s.store.scans) {
		return failedCursor{fault.ErrStaleSnapshot}
	}
	return s.Snapshot.Scan(req)
}

func TestAQueryConfirmsItsSnapshotOnlyBeforeALongAnswer(t *testing.T) {
	const short, long = `SELECT * { :p1 :name ?n }`, `SELECT * { { ?s :name ?n } UNION { :p1 :age ?a } }`
	data := newEngine(t, people(3000)).Store
	for _, c := range []struct {
		name, query               string
		refusal                   error
		scans                     int
		rows, snapshots, confirms int
		err                       error
	}{
		{"short", short, fault.ErrStaleSnapshot, 9, 1, 1, 0, nil},
		{"short and stale", short, nil, 0, 1, 2, 0, nil},
		{"long", long, nil, 9, 3001, 1, 1, nil},
		{"long and stale", long, fault.ErrStaleSnapshot, 9, 3001, 2, 1, nil},
		{"long, with other shards out of reach", long, fault.ErrUnavailable, 9, 3001, 1, 1, nil},
		{"the same, and stale when it is too late", long, fault.ErrUnavailable, 1, 3000, 1, 1, fault.ErrUnavailable},
	} {
		store := &doubtful{Store: data, refusal: c.refusal, scans: c.scans}
		_, rows, err := count(t.Context(), &sparql.Engine{Store: store}, c.query, sparql.Options{})
		if !errors.Is(err, c.err) || rows != c.rows || store.snapshots != c.snapshots || store.confirms != c.confirms || store.holds != 0 {
			t.Errorf("%s: %d rows, %v, from %+v", c.name, rows, err, *store)
		}
	}
}
