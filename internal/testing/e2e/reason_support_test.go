package e2e

import (
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/rdf"
)

// closeData runs `reason`, which must end up to date.
func closeData(t *testing.T, n *Node, flags ...string) (r status.Reasoning) {
	t.Helper()
	n.Run("reason", append(flags, "--json")...).Decode(&r)
	if !r.UpToDate {
		t.Fatalf("the run ended as %+v", r)
	}
	return r
}

func putQuads(n *Node, quads []rdf.Quad) {
	n.t.Helper()
	n.Put(nquadsOf(quads), "--format", "nq", "--keep-labels")
}

// parseDocument keeps the labels of blank nodes.
func parseDocument(t *testing.T, name, content string) (quads []rdf.Quad) {
	t.Helper()
	err := rdfio.Parse(t.Context(), strings.NewReader(content), rdfio.Options{Name: name}, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return quads
}

// shownTriples returns what `get` prints.
func shownTriples(t *testing.T, n *Node, flags ...string) []rules.Triple {
	t.Helper()
	return rulestest.TriplesOf(parseDocument(t, "answer.nq", n.Run("get", flags...).Want(0).Stdout))
}

// wantClosure compares the asserted and inferred triples in each index with those given.
func wantClosure(t *testing.T, n *Node, closure map[rules.Triple]bool) {
	t.Helper()
	for _, via := range []string{"dht", "can"} {
		if err := rulestest.Compare(shownTriples(t, n, "--inferred", "--via", via), closure); err != nil {
			t.Fatalf("via %s: %v", via, err)
		}
	}
}
