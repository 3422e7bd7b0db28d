package rdfio_test

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/jsonld"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestW3CJSONLD(t *testing.T) {
	w3c.RunJSONLD(t, func(t *testing.T, in w3c.JSONLDInput) ([]rdf.Quad, error) {
		quads, err := parse(in.Text, rdfio.Options{
			Format: rdfio.JSONLD, Base: in.Base, Contexts: in.Contexts, Direction: jsonld.Direction(in.Direction), Lenient: in.Lenient,
		})
		requireIsomorphic(t, mustParse(t, write(t, rdfio.JSONLD, quads), rdfio.Options{}), quads)
		return quads, err
	})
}
