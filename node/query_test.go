package node

import (
	"fmt"
	"testing"

	"github.com/triplemesh/triplemesh/rdf"
)

func TestRowsStayWholeWhenTheResultIsClosedAmongThem(t *testing.T) {
	n := openOnLoopback(t, Config{})
	quads := make([]rdf.Quad, 100)
	for i := range quads {
		quads[i] = rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", i)), P: rdf.IRI("x:p"), O: rdf.Literal("o")}
	}
	if err := n.Put(t.Context(), quads...); err != nil {
		t.Fatal(err)
	}
	result, err := n.Query(t.Context(), "SELECT ?o { ?s ?p ?o }", QueryOptions{})
	if err != nil {
		t.Fatal(err)
	}
	var last error
	for row, err := range result.Rows() {
		last = err
		if err == nil && row[0] != quads[0].O {
			t.Fatalf("got the row %q", row)
		}
		result.Close()
	}
	if last == nil {
		t.Error("the rows ended without an error")
	}
}
