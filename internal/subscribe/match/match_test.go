package match_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/rdf"
)

var prefixes = map[string]string{"": "x:"}

var queries = []string{
	`SELECT * { ?a :p ?b }`,
	`SELECT ?a { ?a :p ?b . ?b :q ?c }`,
	`SELECT * { ?a ?p ?a }`,
	`SELECT * { ?a :p [ :q ?c ] ; :q :n1 }`,
	`SELECT * { ?a :p ?b . ?c :p ?d FILTER(?b = ?d && ?a != ?c) }`,
	`SELECT * { ?a :p/^:q/:p ?b }`,
	`SELECT ?a ?never (?b + 1 AS ?c) (?c * 2 AS ?d) { ?a :q ?b }`,
	`SELECT * { GRAPH ?g { ?a :p ?b . ?b :q ?c } }`,
	`SELECT * { GRAPH ?g { ?a :p ?b } GRAPH ?h { ?b :q ?c } FILTER(?g != ?h) }`,
	`SELECT * { GRAPH :n0 { ?a :p ?b } ?b :q ?c }`,
	`SELECT * { GRAPH ?a { ?a :p ?b } }`,
	`SELECT * { ?a :p ?g GRAPH ?g { ?c :q ?d } }`,
	`SELECT * { GRAPH ?g { ?a :p ?b FILTER(!BOUND(?g)) } }`,
	`SELECT * { ?a :p ?b { ?a :q ?c FILTER(!BOUND(?b) && isLiteral(?c)) } }`,
	`SELECT * FROM :n0 FROM :n1 { ?a :p ?b . ?b :q ?c }`,
	`SELECT * FROM :n1 FROM NAMED :n0 { ?a :p ?b GRAPH ?g { ?b ?p ?c } }`,
	`SELECT * { ?a :p ?b FILTER NOT EXISTS { ?b :q ?c } }`,
	`SELECT * { ?a :p ?b FILTER(isLiteral(?b) || EXISTS { ?b :q ?c . ?c :p ?d FILTER(?d != ?a) }) }`,
	`SELECT * { GRAPH ?g { ?a :p ?b FILTER NOT EXISTS { ?a :q ?c FILTER NOT EXISTS { ?c :p ?b } } } }`,
	`SELECT * { ?a :p ?b FILTER EXISTS { GRAPH ?g { ?a :q ?c } } }`,
	`SELECT * { ?a :p ?b { ?a :q ?c FILTER EXISTS { ?c :p ?b } } }`,
	`SELECT * { ?a :p "x"@En }`,
	`SELECT ?a ?c { ?a :p ?b . ?c :q ?b }`,
	`SELECT * { ?a :p ?b FILTER NOT EXISTS { ?c :q ?b } }`,
	`SELECT * { ?a :p ?b FILTER EXISTS { ?a :q "x"@en } }`,
	`SELECT * { ?r ?p <<( ?a :p ?b )>> }`,
	`SELECT ?a ?r { ?a :p ?b . ?r :q <<( ?a :p ?b )>> }`,
	`SELECT * { ?a :q ?c . ?r :p <<( ?a ?p "x"@EN )>> }`,
	`SELECT * { ?a :p <<( ?a :p ?b )>> }`,
	`SELECT * { ?r :p <<( ?a :p <<( ?b :p ?c )>> )>> }`,
	`SELECT * { ?a :p ?b FILTER NOT EXISTS { ?r :q <<( ?c :p ?b )>> } }`,
	`SELECT * { ?r :p <<( ?a :p ?b )>> FILTER NOT EXISTS { ?a :q ?b } }`,
	`SELECT ?r ?c { ?c :q ?b . ?r :p <<( ?b :p ?d )>> }`,
}

func randomQuad(r *rand.Rand) rdf.Quad {
	node := func(n int) rdf.Term { return rdf.IRI(fmt.Sprint("x:n", r.IntN(n))) }
	q := rdf.Quad{S: node(4), P: rdf.IRI("x:" + "pq"[r.IntN(2):][:1]), O: node(4)}
	if r.IntN(5) == 0 {
		q.O = rdf.TypedLiteral(fmt.Sprint(r.IntN(2)), "<http://www.w3.org/2001/XMLSchema#integer>")
	}
	if r.IntN(4) == 0 {
		q.O = rdf.LangLiteral("x", []string{"en", "EN"}[r.IntN(2)])
	}
	for r.IntN(3) == 0 {
		q.O = rdf.TripleTerm(node(2), "<x:p>", q.O)
	}
	if r.IntN(3) > 0 {
		q.G = node(2)
	}
	return q
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func change(t *testing.T, store source.Store, puts, deletes []rdf.Quad) {
	t.Helper()
	w := store.Write()
	if err := errors.Join(w.Put(t.Context(), puts), w.Delete(t.Context(), deletes), w.Commit(t.Context(), nil)); err != nil {
		t.Fatal(err)
	}
}

func newStore() source.Store { return memory.New(memory.Options{}) }

// answer is what the query engine says, in sorted lines.
func answer(t *testing.T, store source.Store, i source.Interest) (lines []string) {
	result := must((&sparql.Engine{Store: store}).Query(t.Context(), i.Query, sparql.Options{Prefixes: prefixes, Union: i.Union}))
	for rows := must(result.NextRows(t.Context())); len(rows) > 0; rows = must(result.NextRows(t.Context())) {
		for _, row := range rows {
			lines = append(lines, fmt.Sprint(row))
		}
	}
	slices.Sort(lines)
	return lines
}

func spell(e *match.Evaluator, rows []match.Row) (lines []string) {
	for _, row := range rows {
		lines = append(lines, fmt.Sprint(must(e.Bindings(row))))
	}
	slices.Sort(lines)
	return lines
}

func TestSeedsKeepSolutionsEqualToTheEngines(t *testing.T) {
	for n, text := range slices.Concat(queries, queries) {
		interest := source.Interest{Query: text, Prefixes: prefixes, Union: n >= len(queries), Match: source.MatchChain}
		e := must(match.Compile(interest)).NewEvaluator()
		r, store := rand.New(rand.NewPCG(uint64(n), 1)), newStore()
		for range 30 {
			change(t, store, []rdf.Quad{randomQuad(r)}, nil)
		}
		kept := map[match.Key]match.Row{}
		keep := func(rows []match.Row) {
			for _, row := range rows {
				kept[e.Identity(row)] = must(e.DecodeRow(row.Encode()))
			}
		}
		keep(must(e.All(t.Context(), store.Read())))
		solved := false
		for step := range 100 {
			got, want := spell(e, slices.Collect(maps.Values(kept))), answer(t, store, interest)
			solved = solved || len(want) > 0
			if !slices.Equal(got, want) {
				t.Fatalf("%s, union %v, step %d:\ngot  %v\nwant %v", text, interest.Union, step, got, want)
			}
			quads := []rdf.Quad{randomQuad(r), randomQuad(r), randomQuad(r), randomQuad(r), randomQuad(r)}
			change(t, store, quads[:2], quads[2:])
			seeds := e.Seeds(quads[:2], quads[2:])
			maps.DeleteFunc(kept, func(_ match.Key, row match.Row) bool {
				return slices.ContainsFunc(seeds, func(s match.Seed) bool { return s.Breaks && slices.Contains(e.SeedKeys(row), s.Key) })
			})
			var from source.Source = store.Read()
			if step%2 == 0 {
				from = mixing{&scanCounter{Source: from}}
			}
			keep(must(e.Grow(t.Context(), from, seeds)))
		}
		if !solved {
			t.Errorf("%s never had a solution", text)
		}
	}
}

func TestAReplayGrowsWhatEachCommitsOwnStateDoes(t *testing.T) {
	for n, text := range slices.Concat(queries, queries) {
		e := must(match.Compile(source.Interest{Query: text, Prefixes: prefixes, Union: n >= len(queries), Match: source.MatchChain})).NewEvaluator()
		r, store, present := rand.New(rand.NewPCG(uint64(n), 2)), newStore(), map[rdf.Quad]bool{}
		var commits []match.Commit
		var want [][]string
		for range 60 {
			var c match.Commit
			for range 3 {
				switch q := randomQuad(r); {
				case slices.Contains(c.Added, q), slices.Contains(c.Removed, q):
				case present[q]:
					present[q], c.Removed = false, append(c.Removed, q)
				default:
					present[q], c.Added = true, append(c.Added, q)
				}
			}
			change(t, store, c.Added, c.Removed)
			commits, want = append(commits, c), append(want, spell(e, must(e.Grow(t.Context(), store.Read(), e.Seeds(c.Added, c.Removed)))))
		}
		const first = 20
		replay := must(e.NewReplay(t.Context(), mixing{&scanCounter{Source: store.Read()}}, commits[first:]))
		for i := first; i < len(commits); i++ {
			if got := spell(e, must(replay.Next())); !slices.Equal(got, want[i]) {
				t.Fatalf("%s, commit %d:\ngot  %v\nwant %v", text, i, got, want[i])
			}
		}
	}
}

type scanCounter struct {
	source.Source
	scans int
}

func (c *scanCounter) Scan(req source.Request) source.Cursor {
	c.scans++
	return c.Source.Scan(req)
}

// mixing counts a mixed scan as one.
type mixing struct{ *scanCounter }

func (m mixing) ScanMixed(graphs source.Graphs, groups [][]source.Triple) source.Cursor {
	m.scans++
	var all cursors
	for _, triples := range groups {
		all = append(all, m.Source.Scan(source.Request{Triples: triples, Graphs: graphs}))
	}
	return &all
}

type cursors []source.Cursor

func (c *cursors) Next(ctx context.Context) ([]rdf.Quad, error) {
	for ; len(*c) > 0; *c = (*c)[1:] {
		if quads, err := (*c)[0].Next(ctx); len(quads) > 0 || err != nil {
			return quads, err
		}
	}
	return nil, nil
}

func TestAPathThatComesWholeTakesOneScanEachWay(t *testing.T) {
	var path []rdf.Quad
	text := ""
	for step := range 6 {
		path = append(path, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:n", step)), P: rdf.IRI(fmt.Sprint("x:p", step)), O: rdf.IRI(fmt.Sprint("x:n", step+1))})
		text += fmt.Sprintf("?n%[1]d :p%[1]d ?n%d . ", step, step+1)
	}
	e := must(match.Compile(source.Interest{Query: "SELECT * {" + text + "}", Prefixes: prefixes, Match: source.MatchChain})).NewEvaluator()
	store := newStore()
	change(t, store, path, nil)
	counter := &scanCounter{Source: store.Read()}
	for scans, from := range map[int]source.Source{2: counter, 1: mixing{counter}} {
		counter.scans = 0
		if rows := must(e.Grow(t.Context(), from, e.Seeds(path, nil))); len(rows) != len(path) || counter.scans != scans {
			t.Errorf("%d rows from %d scans, want one from each seed and %d scans", len(rows), counter.scans, scans)
		}
	}
}

func TestAWholeGraphIsScannedByItself(t *testing.T) {
	text := "SELECT * { GRAPH ?g { ?s :p ?o . ?a ?b ?c } }"
	e := must(match.Compile(source.Interest{Query: text, Prefixes: prefixes, Match: source.MatchChain})).NewEvaluator()
	quads := []rdf.Quad{{S: rdf.IRI("x:s"), P: rdf.IRI("x:p"), O: rdf.IRI("x:o"), G: rdf.IRI("x:g")}}
	store := newStore()
	change(t, store, quads, nil)
	from := mixing{&scanCounter{Source: store.Read()}}
	if rows := must(e.Grow(t.Context(), from, e.Seeds(quads, nil))); len(rows) != 2 || from.scans != 2 {
		t.Errorf("%d rows from %d scans, want one from each seed and 2 scans", len(rows), from.scans)
	}
}

func TestAnEventHasTheSolutionsOfAStoreOfItsOwn(t *testing.T) {
	solutions := 0
	for n, text := range slices.Concat(queries, queries) {
		interest := source.Interest{Query: text, Prefixes: prefixes, Union: n >= len(queries)}
		query, refusal := match.Compile(interest)
		r := rand.New(rand.NewPCG(uint64(n), 2))
		for range 40 {
			var event []rdf.Quad
			graph := randomQuad(r).G
			for range 12 {
				q := randomQuad(r)
				q.G = graph
				if !slices.Contains(event, q) {
					event = append(event, q)
				}
			}
			var got []string
			if refusal == nil && query.MayMatch(event) {
				e := query.NewEvaluator()
				got = spell(e, must(e.Within(event)))
			}
			store := newStore()
			change(t, store, event, nil)
			if want := answer(t, store, interest); !slices.Equal(got, want) {
				t.Fatalf("%s, union %v, refusal %v, on %v:\ngot  %v\nwant %v", text, interest.Union, refusal, event, got, want)
			}
			solutions += len(got)
		}
	}
	if solutions == 0 {
		t.Error("no event had a solution")
	}
}

func TestRefusalsNameTheForm(t *testing.T) {
	for text, name := range map[string]string{
		`CONSTRUCT { ?a :p [] } { ?a ?b ?c }`:                 "blank node",
		`ASK { ?a ?b ?c BIND(RAND() AS ?d) }`:                 "RAND()",
		`ASK { ?a ?b ?c BIND(:f(?a) AS ?d) }`:                 "<x:f>",
		`ASK { VALUES ?a { 1 } }`:                             "no triple pattern",
		`DESCRIBE :a`:                                         "DESCRIBE",
		`SELECT * { SERVICE :s { ?a ?b ?c } }`:                "SERVICE",
		`SELECT * { FILTER(true) }`:                           "no triple pattern",
		`SELECT * { ?a ?b ?c FILTER(:f(?a)) }`:                "<x:f>",
		`SELECT * { ?a ?b ?c FILTER(?c < NOW()) }`:            "NOW()",
		`SELECT * {` + strings.Repeat(`?a :p ?b .`, 65) + `}`: "64",
		`SELECT * { ?a ?b ?c }` + strings.Repeat(" ", 64<<10): "limit",
	} {
		_, err := match.Compile(source.Interest{Query: text, Prefixes: prefixes, Match: source.MatchChain})
		if !errors.Is(err, source.ErrInterest) || !strings.Contains(err.Error(), name) {
			t.Errorf("%.80s: got %v, want a refusal of %s", text, err, name)
		}
	}
	_, err := match.Compile(source.Interest{Query: "SELECT * {\n ?a }"})
	if fault, ok := errors.AsType[*syntax.Error](err); !ok || fault.Line != 2 {
		t.Errorf("malformed text gave %v", err)
	}
}
