package restrict_test

import (
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/internal/sparql/sparqltest"
)

func TestRandomRequestsKeepToRights(t *testing.T) {
	sparqltest.RunRandomWithinRights(t, memory.New(memory.Options{}), 30)
}

// A hidden graph looks empty, so these would find nothing to change, and seem to succeed.
func TestAnUpdateThatNamesAHiddenGraphIsRefused(t *testing.T) {
	allowed, err := rights.Parse(nil, []string{"x:own"})
	if err != nil {
		t.Fatal(err)
	}
	engine := &sparql.Engine{Store: restrict.Store(memory.New(memory.Options{}), allowed, nil)}
	for _, update := range []string{
		"DROP SILENT GRAPH <x:other>", "CLEAR DEFAULT", "CREATE GRAPH <x:other>", "LOAD SILENT <x:nowhere> INTO GRAPH <x:other>",
		"COPY SILENT <x:own> TO <x:other>", "MOVE SILENT <x:other> TO <x:own>", `DELETE DATA { GRAPH <x:other> { <x:s> <x:p> "o"@en } }`,
		"DELETE WHERE { GRAPH <x:other> { ?s ?p ?o } }", "WITH <x:other> DELETE { ?s ?p ?o } WHERE { ?s ?p ?o }",
	} {
		if _, err := engine.Update(t.Context(), update, sparql.Options{}); !errors.Is(err, fault.ErrForbidden) {
			t.Errorf("%s ends in %v", update, err)
		}
	}
}
