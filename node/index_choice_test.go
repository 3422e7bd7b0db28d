package node

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/rdf"
)

// explained is an answer, and what it has cost the nodes.
type explained struct {
	rows           []string
	plan           string
	entries, calls int
}

var entriesRead = regexp.MustCompile(`(\d+) read`)

func explain(t *testing.T, n *Node, via, query string) (e explained) {
	t.Helper()
	before := n.network.RPC().Stats().Calls
	result, err := n.api.Engine(via).Query(t.Context(), query, sparql.Options{Explain: true})
	if err != nil {
		t.Fatal(err)
	}
	defer result.Close()
	for rows, err := range bulk.Drain(t.Context(), result.NextRows) {
		if err != nil {
			t.Fatal(err)
		}
		for _, row := range rows {
			e.rows = append(e.rows, fmt.Sprint(row))
		}
	}
	slices.Sort(e.rows)
	e.plan, e.calls = result.Explain(), int(n.network.RPC().Stats().Calls-before)
	for _, match := range entriesRead.FindAllStringSubmatch(e.plan, -1) {
		count, _ := strconv.Atoi(match[1]) // it is digits
		e.entries += count
	}
	return e
}

func TestThePlannerTakesTheCANWhereThatIsCheaper(t *testing.T) {
	n := loopbackSwarm(t, 3, 0, 0)[2]
	var quads []rdf.Quad
	for graph, people := range map[rdf.Term]int{"<x:tiny>": 40, "<x:small>": 700, "<x:large>": 20_000} {
		for i := range people {
			person := rdf.IRI(fmt.Sprint(graph.Value(), "/", i))
			quads = append(quads,
				rdf.Quad{S: person, P: "<x:is>", O: "<x:Person>", G: graph},
				rdf.Quad{S: person, P: "<x:name>", O: rdf.Literal(fmt.Sprint(i)), G: graph},
				rdf.Quad{S: person, P: "<x:knows>", O: rdf.IRI(fmt.Sprint(graph.Value(), "/", i*7%people)), G: graph})
		}
	}
	if err := n.Put(t.Context(), quads...); err != nil {
		t.Fatal(err)
	}
	const join = "?a <x:is> <x:Person> ; <x:knows> ?b . ?b <x:name> ?name"
	for _, c := range []struct {
		query   string
		usesCAN bool
	}{
		{"SELECT * { GRAPH <x:tiny> { " + join + " } }", true},
		{"SELECT * { GRAPH <x:small> { " + join + " } }", true},
		{"SELECT * FROM <x:tiny> FROM <x:small> { " + join + " }", true},
		{"SELECT (COUNT(*) AS ?n) { GRAPH <x:tiny> { ?a <x:name> ?name } }", true},
		{`SELECT * { GRAPH <x:small> { ?a <x:name> "7" } }`, false},
		{`SELECT * { GRAPH <x:small> { <x:small/1> <x:knows> ?b . ?b <x:name> ?name } }`, false},
		{"SELECT (COUNT(*) AS ?n) { GRAPH <x:large> { " + join + " } }", false},
	} {
		chosen, atlas := explain(t, n, "", c.query), explain(t, n, "dht", c.query)
		t.Logf("%s: %d entries and %d calls, and through Atlas %d and %d", c.query, chosen.entries, chosen.calls, atlas.entries, atlas.calls)
		if !slices.Equal(chosen.rows, atlas.rows) || len(chosen.rows) == 0 {
			t.Errorf("%s: %d rows, and %d through Atlas", c.query, len(chosen.rows), len(atlas.rows))
		}
		if strings.Contains(chosen.plan, "index can") != c.usesCAN || c.usesCAN && 3*chosen.entries > atlas.entries {
			t.Errorf("%s: %d entries were read, and %d through Atlas, by this plan:\n%s", c.query, chosen.entries, atlas.entries, chosen.plan)
		}
	}
	if empty := explain(t, n, "", "SELECT * { ?s ?p ?o } LIMIT 10"); empty.entries > 0 {
		t.Errorf("the empty unnamed graph has cost this:\n%s", empty.plan)
	}
}
