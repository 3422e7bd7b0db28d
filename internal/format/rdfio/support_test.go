package rdfio_test

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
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

// requireGraph compares quads with those of a TriG text.
func requireGraph(t testing.TB, got []rdf.Quad, want string) {
	t.Helper()
	requireIsomorphic(t, got, mustParse(t, want, rdfio.Options{Format: rdfio.TriG}))
}

func requireSyntaxError(t testing.TB, err error, want string) {
	t.Helper()
	if _, ok := errors.AsType[*rdfio.SyntaxError](err); !ok || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want a syntax error with %q", err, want)
	}
}

func requireFault(t testing.TB, text string, opts rdfio.Options, want string) {
	t.Helper()
	_, err := parse(text, opts)
	requireSyntaxError(t, err, want)
}

// rdfXML returns a one-line document that describes <a:s>, with the prefixes r: for RDF and a: for <a:>.
func rdfXML(prolog, properties string) string {
	return prolog + `<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:a="a:">` +
		`<r:Description r:about="a:s">` + properties + `</r:Description></r:RDF>`
}

func gzipped(t testing.TB, text string) string {
	t.Helper()
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	_, err := io.WriteString(w, text)
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return packed.String()
}

// readFunc is Parse or Load.
type readFunc = func(context.Context, io.Reader, rdfio.Options, func([]rdf.Quad) error) error
