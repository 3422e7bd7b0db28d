package rdfio_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
)

func TestW3CSuites(t *testing.T) {
	files := w3c.Suites(t)
	for _, suite := range []struct {
		folder string
		format rdfio.Format
		size   int
	}{
		{"rdf-n-triples", rdfio.NTriples, 70},
		{"rdf-n-quads", rdfio.NQuads, 87},
		{"rdf-turtle", rdfio.Turtle, 313},
		{"rdf-trig", rdfio.TriG, 356},
		{"rdf-xml", rdfio.RDFXML, 166},
	} {
		t.Run(suite.folder, func(t *testing.T) {
			tests, err := w3c.ReadManifest(files, "rdf/rdf11/"+suite.folder+"/manifest.ttl")
			if err != nil || len(tests) != suite.size {
				t.Errorf("the manifest has %d tests, want %d (error: %v)", len(tests), suite.size, err)
			}
			for _, test := range tests {
				t.Run(test.Name, func(t *testing.T) { runW3CTest(t, files, suite.format, test) })
			}
		})
	}
}

func runW3CTest(t *testing.T, files fs.FS, format rdfio.Format, test w3c.Test) {
	data, err := fs.ReadFile(files, w3c.Path(test.Action))
	if err != nil {
		t.Fatal(err)
	}
	base := test.Action.Value()
	got, err := parse(string(data), rdfio.Options{Format: format, Base: base})
	if strings.Contains(test.Type, "Negative") {
		if _, ok := errors.AsType[*rdfio.SyntaxError](err); !ok {
			t.Fatalf("got error %v, want a syntax error, for:\n%s", err, data)
		}
		return
	}
	if err != nil {
		t.Fatal(err)
	}
	if test.Result != "" {
		want, err := w3c.ReadQuads(files, w3c.Path(test.Result))
		if err != nil {
			t.Fatal(err)
		}
		requireIsomorphic(t, got, want)
	}
	requireIsomorphic(t, mustParse(t, string(data), rdfio.Options{Base: base}), got)
	for _, written := range []rdfio.Format{format, rdfio.TriG, rdfio.JSONLD} {
		requireIsomorphic(t, mustParse(t, write(t, written, got), rdfio.Options{Format: written}), got)
	}
}
