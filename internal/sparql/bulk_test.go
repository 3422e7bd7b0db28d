package sparql_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/rdf"
)

// multitude is enough people for their patterns to be read ahead, and to fill more than a batch.
const multitude = 9000

// breaking is a store whose scans of one predicate fail after their first batch.
type breaking struct {
	source.Store
	predicate rdf.Term
}

func (b *breaking) Read() source.Snapshot { return breakingSource{b.Store.Read(), b.predicate} }

type breakingSource struct {
	source.Snapshot
	predicate rdf.Term
}

func (b breakingSource) Scan(req source.Request) source.Cursor {
	if req.Triples[0].P != b.predicate {
		return b.Snapshot.Scan(req)
	}
	return &breakingCursor{Cursor: b.Snapshot.Scan(req)}
}

type breakingCursor struct {
	source.Cursor
	used bool
}

func (c *breakingCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	if c.used {
		return nil, fault.ErrUnavailable
	}
	c.used = true
	return c.Cursor.Next(ctx)
}

func TestBulkReads(t *testing.T) {
	store := &breaking{Store: memory.New(memory.Options{BatchSize: plan.BulkQuads}), predicate: "<x:none>"}
	engine := &sparql.Engine{Store: store}
	check(t, update(t, engine, "INSERT DATA { "+people(multitude)+" }"))
	const star = `{ ?p a :Person; :name ?n; :age ?a; :boss ?b }`

	t.Run("answers", func(t *testing.T) {
		for query, want := range map[string]int{
			`SELECT (COUNT(*) AS ?n) { ?p a :Person; :name []; :age []; :boss [] }`:                      multitude,
			`SELECT (SUM(?a) AS ?n) { ?p a :Person; :name []; :age ?a }`:                                 multitude / 90 * (89 * 90 / 2),
			`SELECT (COUNT(*) AS ?n) { SELECT ?p { ?p :age ?a } OFFSET 8000 }`:                           multitude - 8000,
			`SELECT (COUNT(*) AS ?n) { ?p :age ?a . ?q :age ?a; :name [] FILTER(?p = ?q) }`:              multitude,
			`SELECT (COUNT(*) AS ?n) { ?p :age ?a OPTIONAL { ?p :age ?a; :name ?m } FILTER(BOUND(?m)) }`: multitude,
			`SELECT (COUNT(?p) AS ?n) { ?p :team ?t . ?q :team ?t }`:                                     multitude * multitude / 50,
			`SELECT (COUNT(?b) AS ?n) { ?p a :Person; :age [] OPTIONAL { ?b :boss ?p } }`:                multitude,
			`SELECT (COUNT(*) AS ?n) { ?p a :Person; :age [] FILTER NOT EXISTS { [] :boss ?p } }`:        multitude / 2,
			`SELECT (COUNT(*) AS ?n) { ?p :age ?a; :name [] FILTER(CONCAT(STR(?a), "") = "7") }`:         multitude / 90,
			`SELECT (COUNT(*) AS ?n) { ?p :age ?a; :name [] FILTER(CONCAT(STR(?a), "") = "-1") }`:        0,
		} {
			if got := solutions(t, engine, query, sparql.Options{}); got != fmt.Sprint(want) {
				t.Errorf("%s\ngives %s, want %d", query, got, want)
			}
		}
	})
	t.Run("take more rows than a batch into an OPTIONAL or EXISTS at once", func(t *testing.T) {
		for pattern, want := range map[string]int{`OPTIONAL { ?q ?any ?n }`: multitude, `FILTER NOT EXISTS { ?q ?any ?n }`: 0} {
			var trace eval.Trace
			result, rows, err := count(t.Context(), engine, "SELECT * { ?p :name ?n "+pattern+" }", sparql.Options{Trace: &trace, Explain: true})
			check(t, err)
			if rows != want || trace[eval.PathSift] != 1 {
				t.Errorf("%s gives %d rows (want %d), and sifts %d times:\n%s", pattern, rows, want, trace[eval.PathSift], result.Explain())
			}
		}
	})
	t.Run("do without a table that proves too large", func(t *testing.T) {
		var notes strings.Builder
		for i := range plan.BulkQuads {
			fmt.Fprintf(&notes, ":n%d :kind 1; :note '%s' . ", i, strings.Repeat(".", 1000))
		}
		check(t, update(t, engine, "INSERT DATA { "+notes.String()+" }"))
		small := &sparql.Engine{Store: store, Memory: accountantOf(4 << 20)}
		expect(t, small, "SELECT (SUM(STRLEN(?note) * ?k) AS ?n) { ?s :kind ?k; :note ?note }", fmt.Sprint(1000*plan.BulkQuads))
	})
	t.Run("outlast the context of one call, and end with the result", func(t *testing.T) {
		for _, wanted := range []int{1, multitude} {
			result, err := engine.Query(t.Context(), "SELECT * "+star, sparql.Options{Prefixes: prefixes})
			check(t, err)
			for seen := 0; seen < wanted; {
				ctx, cancel := context.WithCancel(t.Context())
				rows, err := result.NextRows(ctx)
				cancel()
				if err != nil || len(rows) == 0 {
					t.Fatalf("the answer ends after %d rows: %v", seen, err)
				}
				seen += len(rows)
			}
			result.Close()
		}
	})
	t.Run("fail the query", func(t *testing.T) {
		for _, store.predicate = range []rdf.Term{"<x:name>", "<x:age>", "<x:boss>"} {
			if _, _, err := count(t.Context(), engine, "SELECT * "+star, sparql.Options{}); !errors.Is(err, fault.ErrUnavailable) {
				t.Errorf("the scan of %s failed, but the error is %v", store.predicate, err)
			}
		}
	})
}

func TestEqualRowsAreCountedNotMade(t *testing.T) {
	engine := newEngine(t, people(200))
	product := func(n int) string { return "{ " + strings.Repeat("[] :name [] . ", n) + "}" }
	expect(t, engine, "SELECT (COUNT(*) AS ?n) "+product(8), "2560000000000000000")
	expect(t, engine, "SELECT (COUNT(DISTINCT STRUUID()) AS ?n) "+product(1), "200")
	for _, pattern := range []string{product(9), "{ VALUES ?x { 1 2 3 4 } " + product(8) + " }"} {
		if _, _, err := count(t.Context(), engine, "SELECT (COUNT(*) AS ?n) "+pattern, sparql.Options{}); !errors.Is(err, expr.ErrLimit) {
			t.Errorf("a count past 63 bits gives the error %v", err)
		}
	}
}

func TestHoldersCountWhatIsNotRead(t *testing.T) {
	engine := newEngine(t, `:a a :C; :p 1, 2; :q 1; :to :x, :y . :b a :C; :p 2; :to :x . :c :p 1, 3 . :x :p 5, 6 . :y :p 5`)
	for query, want := range map[string]string{
		`SELECT ?p (COUNT(*) AS ?n) { ?s a :C; ?p ?o FILTER(isLiteral(?o)) } GROUP BY ?p`:           "p,3 q,1",
		`SELECT ?o (COUNT(*) AS ?n) { ?s a :C; :p ?o } GROUP BY ?o`:                                 "1,1 2,2",
		`SELECT ?o (COUNT(*) AS ?n) { ?s a :C; :to ?x . ?x :p ?o } GROUP BY ?o`:                     "5,3 6,2",
		`SELECT ?o (COUNT(*) AS ?n) { [] :to ?x . ?x :p ?o } GROUP BY ?o`:                           "5,3 6,2",
		`SELECT ?s (COUNT(*) AS ?n) { ?s a :C; :to ?x . ?x :p [] } GROUP BY ?s`:                     "a,3 b,2",
		`SELECT (COUNT(*) AS ?n) { { ?s :p ?o } UNION { ?s :q ?o } UNION { ?s :to ?o . ?o :p 6 } }`: "11",
		`SELECT DISTINCT ?o { ?s a :C; :to ?x . ?x :p ?o }`:                                         "5 6",
		`SELECT (SUM(?o) AS ?n) (AVG(?o) AS ?m) (SUM(DISTINCT ?o) AS ?d) { [] :p ?o }`:              "25,3.125,17",
		`SELECT (COUNT(*) AS ?n) { { [] :p [] } UNION { [] :q [] } UNION { [] :none [] } }`:         "9",
		`SELECT (COUNT(*) AS ?n) { ?s :p ?o FILTER(?o > 1) FILTER(CONCAT(STR(?o), "") != "5") }`:    "4",
	} {
		expect(t, engine, query, want)
	}
}
