package sparql_test

import (
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const allQuads = `SELECT ?g ?s ?o { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }`

func TestLaterOperationsSeeEarlierOnes(t *testing.T) {
	for text, want := range map[string]string{
		`INSERT DATA { :b :p 2 }; DELETE DATA { :b :p 2 }`:                              "-,a,1",
		`DELETE DATA { :a :p 1 }; INSERT DATA { :a :p 1 }`:                              "-,a,1",
		`INSERT DATA { :a :p 1 }; DELETE WHERE { ?s :p ?o }`:                            "",
		`DELETE { ?s :p ?o } INSERT { ?s :p ?o } WHERE { ?s :p ?o }; CLEAR NAMED`:       "-,a,1",
		`INSERT DATA { :a :q 2 }; INSERT { :c :p ?y } WHERE { :a :p ?x; :q ?y }`:        "-,a,1 -,a,2 -,c,2",
		`CLEAR ALL; INSERT { :c :p ?n } WHERE { SELECT (COUNT(*) AS ?n) { ?s ?p ?o } }`: "-,c,0",
		`COPY DEFAULT TO :g; INSERT DATA { GRAPH :h { :b :p 2 } }; MOVE :g TO :h`:       "-,a,1 h,a,1",
		`CREATE GRAPH :g; DROP GRAPH :g; ADD :g TO DEFAULT; COPY SILENT :g TO DEFAULT`:  "-,a,1",
	} {
		engine := newEngine(t, `:a :p 1`)
		check(t, update(t, engine, text))
		if got := solutions(t, engine, allQuads, sparql.Options{}); got != want {
			t.Errorf("%s\nleaves %q, want %q", text, got, want)
		}
	}
}

func TestAFailedUpdateChangesNothing(t *testing.T) {
	engine := newEngine(t, `:a :p 1`)
	const first = `INSERT DATA { :b :p 2 }; DELETE DATA { :a :p 1 }; `
	var failed *sparql.OperationError
	if err := update(t, engine, first+`COPY :mistyped TO DEFAULT`); !errors.As(err, &failed) {
		t.Errorf("copying no graph: %v", err)
	}
	if err := update(t, engine, first+`INSERT { <relative> :p 1 } WHERE {}`); !errors.Is(err, source.ErrInvalid) {
		t.Errorf("inserting a relative IRI: %v", err)
	}
	down := &sparql.Engine{Store: &spy{Store: engine.Store, before: func(int) error { return fault.ErrUnavailable }}}
	for _, text := range []string{`DROP SILENT GRAPH :g`, `MOVE SILENT :g TO :h`, `DELETE WHERE { ?s ?p ?o }`} {
		if err := update(t, down, first+text); !errors.Is(err, fault.ErrUnavailable) {
			t.Errorf("%s on a store that is down: %v", text, err)
		}
	}
	expect(t, engine, allQuads, "-,a,1")
}

func TestBlankNodesAreFreshInEachRequest(t *testing.T) {
	engine := newEngine(t, `_:b :p 1, 2`)
	check(t, update(t, engine, `INSERT DATA { _:b :p 1 }`))
	check(t, update(t, engine, `INSERT { _:b :p 3, 4 } WHERE { ?s :p ?o }`))
	expect(t, engine, `SELECT (COUNT(DISTINCT ?s) AS ?nodes) (COUNT(*) AS ?triples) { ?s :p ?o }`, "5,9")
}

func TestOnlyWhatLaterOperationsNeedIsHeld(t *testing.T) {
	engine := newEngine(t, people(1000))
	engine.Memory = accountantOf(64 << 10)
	const copyAll = `INSERT { GRAPH :copy { ?s ?p ?o } } WHERE { ?s ?p ?o }`
	if err := update(t, engine, copyAll+`; DELETE WHERE { ?s :age 0 }`); !errors.Is(err, sparql.ErrMemory) {
		t.Errorf("got %v", err)
	}
	result, err := engine.Update(t.Context(), `CLEAR GRAPH :copy; `+copyAll, sparql.Options{Prefixes: prefixes})
	if err != nil || result.Inserted != 5000 || result.Deleted != 0 || result.Committed.Added != 5000 {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestTheProtocolsDataset(t *testing.T) {
	engine := newEngine(t, `:a :p 1 GRAPH :g { :b :p 2 }`)
	options := sparql.Options{Prefixes: prefixes, DefaultGraphs: []rdf.Term{"<x:g>"}}
	_, err := engine.Update(t.Context(), `INSERT { ?s :p 3 } WHERE { ?s :p ?o }`, options)
	check(t, err)
	expect(t, engine, allQuads, "-,a,1 -,b,3 g,b,2")
	var conflict *syntax.Error
	if _, err := engine.Update(t.Context(), `WITH :g INSERT {} WHERE {}`, options); !errors.As(err, &conflict) {
		t.Errorf("with two datasets: %v", err)
	}
	if got := solutions(t, engine, `SELECT * FROM :other { ?s :p ?o }`, options); got != "b,2" {
		t.Errorf("the query ran on %q", got)
	}
}
