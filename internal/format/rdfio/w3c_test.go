package rdfio_test

import (
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestW3CSuites(t *testing.T) {
	for _, suite := range slices.Concat(w3c.RDF11, w3c.RDF12) {
		suite.Run(t, readAndWriteAgain)
	}
}

// readAndWriteAgain also checks that a sound document's format is detected, and that its quads survive being written.
func readAndWriteAgain(t *testing.T, document string, format rdfio.Format, base string) ([]rdf.Quad, error) {
	opts := rdfio.Options{Format: format, Base: base, OnIgnore: func(*rdfio.SyntaxError) {}}
	got, err := parse(document, opts)
	if err != nil {
		return nil, err
	}
	opts.Format = 0
	requireIsomorphic(t, mustParse(t, document, opts), got)
	formats := []rdfio.Format{format, rdfio.TriG}
	if !slices.ContainsFunc(got, func(q rdf.Quad) bool { return q.O.Kind() == rdf.KindTriple }) {
		formats = append(formats, rdfio.JSONLD)
	}
	for _, written := range formats {
		requireIsomorphic(t, mustParse(t, write(t, written, got), rdfio.Options{Format: written}), got)
	}
	return got, nil
}
