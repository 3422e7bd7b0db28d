package reason_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	needsValues = "terms are kept as written, and are never compared by value"
	needsAxioms = "it needs the axiomatic triples about rdf:_1, rdf:_2 and so on, which have no end"
)

// unanswered lists the entailment tests that stored conclusions do not answer, besides those about inconsistency.
var unanswered = map[string]string{
	"datatypes-semantic-equivalence-within-type-1":     needsValues,
	"datatypes-semantic-equivalence-within-type-2":     needsValues,
	"datatypes-semantic-equivalence-between-datatypes": needsValues,
	"tex-01-language-tag-case-1":                       needsValues,
	"tex-01-language-tag-case-2":                       needsValues,
	"float-round-same":                                 needsValues,
	"float-infinity":                                   needsValues,
	"double-round-same":                                needsValues,
	"double-infinity":                                  needsValues,
	"rdfms-seq-representation-test002":                 needsAxioms,
	"rdfms-seq-representation-test003":                 needsAxioms,
	"rdfms-seq-representation-test004":                 needsAxioms,
	"literal-type":                                     "it needs a literal as a subject",
	"pfps-10-non-well-formed-literal-1":                "it needs a literal as a subject",
	"xmlsch-02-whitespace-facet-3":                     "it needs a literal as a subject",
}

func TestW3CEntailment(t *testing.T) {
	files := w3c.Suites(t)
	tests, err := w3c.ReadManifest(files, "rdf/rdf11/rdf-mt/manifest.ttl")
	if err != nil {
		t.Fatal(err)
	}
	read := func(file rdf.Term) []rdf.Quad {
		quads, err := w3c.ReadQuads(files, w3c.Path(file))
		must(err)
		return quads
	}
	passed, inconsistencies := 0, 0
	simulate(t, 1, 1, 1000, func(r *rig) {
		for _, test := range tests {
			if test.Result.Kind() != rdf.KindIRI {
				inconsistencies++
				continue
			}
			r.delete(r.asserted)
			r.put(read(test.Action))
			r.reason(reason.Options{Rules: "rdfs"})
			// In a query, as in a conclusion, a blank node stands for anything.
			var conclusion strings.Builder
			for _, q := range read(test.Result) {
				fmt.Fprintln(&conclusion, q)
			}
			_, entailed := r.query("ASK {"+conclusion.String()+"}", true)
			switch passes := entailed == (test.Type == "PositiveEntailmentTest"); {
			case passes && unanswered[test.Name] != "":
				t.Errorf("%s passes, but is listed as unanswered", test.Name)
			case passes:
				passed++
			case unanswered[test.Name] == "":
				t.Errorf("%s fails", test.Name)
			}
		}
	})
	if t.Logf("of %d tests, %d pass and %d are about inconsistency", len(tests), passed, inconsistencies); passed == 0 {
		t.Error("no test ran")
	}
}
