package rdfio_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/rdfio"
	"github.com/triplemesh/triplemesh/internal/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

var allFormats = []rdfio.Format{rdfio.NTriples, rdfio.NQuads, rdfio.Turtle, rdfio.TriG, rdfio.RDFXML, rdfio.JSONLD}

// collect returns an emit function that appends to quads and refuses invalid ones.
func collect(quads *[]rdf.Quad) func([]rdf.Quad) error {
	return func(batch []rdf.Quad) error {
		for _, q := range batch {
			if err := q.Validate(); err != nil {
				return fmt.Errorf("an invalid quad was emitted: %w", err)
			}
		}
		*quads = append(*quads, batch...)
		return nil
	}
}

func parse(text string, opts rdfio.Options) (quads []rdf.Quad, err error) {
	err = rdfio.Parse(context.Background(), strings.NewReader(text), opts, collect(&quads))
	return quads, err
}

func mustParse(t testing.TB, text string, opts rdfio.Options) []rdf.Quad {
	t.Helper()
	quads, err := parse(text, opts)
	if err != nil {
		t.Fatalf("%v, in:\n%.2000s", err, text)
	}
	return quads
}

func write(t testing.TB, format rdfio.Format, quads []rdf.Quad) string {
	t.Helper()
	var text strings.Builder
	w := rdfio.NewWriter(&text, format, rdfio.CommonPrefixes())
	if err := w.Write(quads); err != nil {
		t.Fatal(err)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func requireIsomorphic(t testing.TB, got, want []rdf.Quad) {
	t.Helper()
	if !w3c.Isomorphic(got, want) {
		t.Fatalf("got:\n%.3000s\nwant:\n%.3000s", write(t, rdfio.NQuads, got), write(t, rdfio.NQuads, want))
	}
}
