package node

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/sparqltest"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestRandomSPARQLWithinRights(t *testing.T) {
	n := loopbackSwarm(t, 1, 6, 3)[0]
	if paths := sparqltest.RunRandomWithinRights(t, n.store(""), 6); paths[eval.PathFragment] == 0 {
		t.Error("no query ran a fragment")
	}
	t.Run("on the CAN", func(t *testing.T) { sparqltest.RunRandomWithinRights(t, n.store(reading.CAN), 3) })
}

// twinRequests must give a caller what they give on a store that holds only the graphs which it may read.
// {n} stands for each store's own name for the state after the nth write. A new kind of read belongs here.
var twinRequests = []string{
	"/api/v1/quads", "/api/v1/quads?via=dht", "/api/v1/quads?p=<x:p0>", "/api/v1/quads?g=<x:a1>", "/api/v1/quads?g=default", "/api/v1/quads?min=3&max=7",
	"/api/v1/quads?subject-prefix=x:s1", "/api/v1/quads?stale", "/api/v1/quads?as-of={2}", "/api/v1/quads?p=<x:p1>&as-of={3}",
	"/api/v1/count", "/api/v1/count?via=dht", "/api/v1/count?p=<x:p0>", "/api/v1/count?p=<x:only1>", "/api/v1/count?p=<x:only3>", "/api/v1/count?g=<x:b>", "/api/v1/count?as-of={1}",
	"/store?format=nq", "/store?graph=x:a2&format=nt", "/store?default&format=nt",
	"/api/v1/log", "/api/v1/log?limit=2", "/api/v1/log?p=<x:p1>", "/api/v1/log?g=<x:b>", "/api/v1/log?since={2}", "/api/v1/diff?from={1}", "/api/v1/diff?from={4}&to={2}",
	"/sparql?format=tsv&query=SELECT ?g (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } } GROUP BY ?g",
	"/sparql?format=tsv&query=SELECT (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } }",
	"/sparql?format=tsv&query=SELECT ?g { GRAPH ?g {} }",
	"/sparql?format=tsv&query=SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
	"/sparql?format=tsv&union-default-graph&query=SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
	"/sparql?format=tsv&union-default-graph&query=SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p",
	"/sparql?format=tsv&union-default-graph&query=SELECT * { <x:s1> <x:link>%2B ?o }",
	"/sparql?format=nt&union-default-graph&query=DESCRIBE <x:s1> <x:s2>",
	"/api/v1/search?text=word1&format=json", "/api/v1/search?text=wor*&limit=5", "/sparql?format=tsv&query=SELECT * { GRAPH ?g { ?s ?p ?o FILTER CONTAINS(?o, 'ord2') } }",
	"/api/v1/validate?format=table&shapes=x:shapes&union-default-graph",
}

// inferredRequests are twinRequests for a caller who may read all that was reasoned over.
var inferredRequests = []string{
	"/api/v1/quads?inferred", "/api/v1/quads?inferred&via=dht", "/api/v1/quads?inferred&g=default", "/api/v1/count?inferred", "/api/v1/count?inferred&p=<x:p1>",
	"/sparql?format=tsv&inferred&query=SELECT * { ?s <x:p1> ?o }",
	"/sparql?format=tsv&inferred&query=SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p",
	"/sparql?format=tsv&inferred&union-default-graph&query=SELECT (COUNT(*) AS ?n) { ?s <x:p0> ?o . ?s <x:p1> ?o }",
}

const twinShapes = `<x:shape> <http://www.w3.org/ns/shacl#targetObjectsOf> <x:link> <x:shapes> .
<x:shape> <http://www.w3.org/ns/shacl#nodeKind> <http://www.w3.org/ns/shacl#Literal> <x:shapes> .
<x:p0> <http://www.w3.org/2000/01/rdf-schema#subPropertyOf> <x:p1> <x:shapes> .
`

// twins are a store with every graph, and one with only those that a caller may read. Index 0 is the former.
type twins struct {
	t        *testing.T
	visitors [2]visitor
	readable rights.Graphs
	// states names each store's after each write.
	states [2][]string
}

// write gives each store its part of some rows of a patch.
func (w *twins) write(message string, puts, deletes []rdf.Quad) {
	for side, v := range w.visitors {
		var patch strings.Builder
		patch.WriteString("TX .\n")
		for i, q := range slices.Concat(deletes, puts) {
			if side == 0 || w.readable.Has(q.G) {
				fmt.Fprintln(&patch, map[bool]string{true: "D", false: "A"}[i < len(deletes)], q)
			}
		}
		must(v.node.Load(w.t.Context(), strings.NewReader(patch.String()+"TC ."), LoadOptions{Format: "rdfp", Message: message}))(w.t)
		_, header, _ := v.call(w.t, "GET /api/v1/log?limit=0", "")
		w.states[side] = append(w.states[side], header.Get("Triplemesh-Commit"))
	}
}

// ownNames are what differs between any two swarms: commits, times and peers.
var ownNames = regexp.MustCompile(`\b[0-9a-f]{16}\b|"time":"[^"]*"|12D3\w+|,\n`)

func (w *twins) answer(side int, target string) []string {
	for i, state := range w.states[side] {
		target = strings.ReplaceAll(target, fmt.Sprintf("{%d}", i), state)
	}
	status, header, text := w.visitors[side].call(w.t, "GET "+target, "")
	if status != http.StatusOK && status != http.StatusNotFound {
		w.t.Fatalf("%s: status %d: %s", target, status, text)
	}
	lines := strings.Split(ownNames.ReplaceAllString(text, "\n"), "\n")
	if !strings.Contains(target, "/log") {
		slices.Sort(lines)
	}
	return append(lines, fmt.Sprint(status), header.Get("ETag"))
}

func (w *twins) compare(targets []string) {
	w.t.Helper()
	for _, target := range targets {
		if got, want := w.answer(0, target), w.answer(1, target); !slices.Equal(got, want) {
			w.t.Errorf("%s, reading %v:\ngot  %.600q\nwant %.600q", target, w.readable, strings.Join(got, " "), strings.Join(want, " "))
		}
	}
}

var twinGraphs = []rdf.Term{"", "<x:a1>", "<x:a2>", "<x:b>", "<y:a1>", "_:g"}

// randomQuad has some predicates in one graph only, so that whole shards are, and tallies can answer.
func randomQuad(random *rand.Rand, graph int) rdf.Quad {
	subject := func() rdf.Term { return rdf.IRI(fmt.Sprint("x:s", random.IntN(14))) }
	q := rdf.Quad{S: subject(), P: rdf.IRI(fmt.Sprint("x:p", random.IntN(2))), G: twinGraphs[graph]}
	q.O = rdf.TypedLiteral(fmt.Sprint(random.IntN(9)), "<http://www.w3.org/2001/XMLSchema#integer>")
	switch random.IntN(5) {
	case 0:
		q.P, q.O = "<x:link>", subject()
	case 1:
		q.O = rdf.Literal(fmt.Sprint("word", random.IntN(3), " word", random.IntN(9)))
	case 2, 3:
		q.P = rdf.IRI(fmt.Sprint("x:only", graph))
	}
	return q
}

func TestACallerSeesAStoreWithOnlyItsGraphs(t *testing.T) {
	for seed, reasoned := range [][]string{{"x:a*"}, {"x:b", "default"}, {"y:*", "x:a2"}} {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(uint64(seed), 21))
			reasoned = append(reasoned, "x:shapes")
			read := append(slices.Clone(reasoned), []string{"x:a1", "x:b", "x:none"}[random.IntN(3)])
			whole := loopbackSwarm(t, 1+seed%2, 8, 4)
			part := loopbackSwarm(t, 1, 0, 0)[0]
			caller := visitor{node: whole[len(whole)-1], token: newToken(t, whole[0], "caller", Rights{Read: read})}
			w := &twins{t: t, visitors: [2]visitor{caller, {node: part}}, readable: must(rights.ParseGraphs(read))(t)}
			if err := whole[0].ChangeSetting(t.Context(), "text-index", []string{"off", "on"}[seed%2]); err != nil {
				t.Fatal(err)
			}
			load(t, whole[0], twinShapes)
			load(t, part, twinShapes)

			var stored []rdf.Quad
			for round := range 7 {
				var puts []rdf.Quad
				// Some commits change one graph alone, which may be hidden.
				for graph, one := random.IntN(len(twinGraphs)), round%2 == 1; len(puts) < 60; {
					if !one {
						graph = random.IntN(len(twinGraphs))
					}
					if q := randomQuad(random, graph); !slices.Contains(stored, q) {
						puts = append(puts, q)
					}
				}
				gone := len(stored) / 10 * (1 - round%2)
				w.write(fmt.Sprint("round ", round), puts, stored[:gone])
				stored = append(stored[gone:], puts...)
			}
			eventually(t, "the swarm has settled", func() bool { return must(whole[0].Status(t.Context()))(t).Settled })
			w.compare(twinRequests)

			// Triples that rest on every graph stay hidden, also at an earlier state once later ones rest on fewer.
			must(whole[0].Reason(t.Context(), ReasonOptions{}))(t)
			w.compare(inferredRequests)
			w.write("after reasoning", nil, nil)
			for _, n := range []*Node{whole[0], part} {
				must(n.Reason(t.Context(), ReasonOptions{Graphs: reasoned}))(t)
			}
			w.compare(append(inferredRequests, "/api/v1/quads?inferred&as-of={7}"))
			if slices.Equal(w.answer(0, "/api/v1/count?inferred"), w.answer(0, "/api/v1/count")) {
				t.Error("nothing was inferred")
			}
		})
	}
}

// A plan, with its estimates and counts, must not tell a term that only hidden graphs have from one that is nowhere.
func TestAPlanTellsNothingOfHiddenGraphs(t *testing.T) {
	n := loopbackSwarm(t, 1, 8, 4)[0]
	var data strings.Builder
	for i := range 150 {
		fmt.Fprintf(&data, "<x:s%d> <x:there> <x:there> <x:hidden%d> .\n<x:s%[1]d> <x:p> %[3]q <x:open> .\n", i, i%2, fmt.Sprint(i))
	}
	load(t, n, data.String())
	eventually(t, "the swarm has settled", func() bool { return must(n.Status(t.Context()))(t).Settled })
	caller, times := visitor{node: n, token: newToken(t, n, "caller", Rights{Read: []string{"x:open", "default"}})}, regexp.MustCompile(`[\d.]+ ?[nµm]?s\b`)
	for _, target := range []string{
		"/api/v1/count?explain&p=<x:TERM>", "/api/v1/quads?explain&o=<x:TERM>",
		"/sparql?explain&union-default-graph&query=SELECT * { ?s <x:TERM> ?o ; <x:p> ?v }",
		"/sparql?explain&query=SELECT * { GRAPH ?g { ?s ?p <x:TERM> ; <x:p> ?v } }",
		"/sparql?explain&query=SELECT * { ?s <x:TERM> ?o ; <x:p> ?v }",
		"/sparql?explain&query=SELECT * FROM <x:open> FROM <x:hidden0> { ?s <x:TERM> ?o ; <x:p> ?v }",
		"/sparql?explain&via=dht&query=SELECT * { GRAPH <x:open> { ?s <x:TERM> ?o ; <x:p> ?v } }",
	} {
		plan := func(term string) string {
			text := caller.expect(t, http.StatusOK, "GET "+strings.ReplaceAll(target, "TERM", term), "")
			return strings.Join(strings.Fields(times.ReplaceAllString(strings.ReplaceAll(text, term, "TERM"), "")), " ")
		}
		if hidden, absent := plan("there"), plan("never"); hidden != absent {
			t.Errorf("%s:\n%s\n%s", target, hidden, absent)
		}
	}
}
