package rulestest

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/w3c"
	"github.com/triplemesh/triplemesh/rdf"
)

const needsValues = "terms are kept as written, and are never compared by value"

// unanswered lists the entailment tests that stored conclusions do not answer, besides those about inconsistency.
var unanswered = map[string]string{
	"datatypes-semantic-equivalence-within-type-1":     needsValues,
	"datatypes-semantic-equivalence-within-type-2":     needsValues,
	"datatypes-semantic-equivalence-between-datatypes": needsValues,
	"float-round-same":  needsValues,
	"float-infinity":    needsValues,
	"double-round-same": needsValues,
	"double-infinity":   needsValues,
	"literal-type":      "it needs a literal as a subject",
}

// EntailmentSuite is the W3C's entailment tests for RDF 1.1, without those about inconsistency.
type EntailmentSuite []entailment

type entailment struct {
	name     string
	premises []rdf.Quad
	ask      string
	holds    bool
}

// ReadEntailmentSuite skips the test where the test data is absent.
func ReadEntailmentSuite(t *testing.T) (suite EntailmentSuite) {
	files := w3c.Suites(t)
	tests, err := w3c.ReadManifest(files, "rdf/rdf11/rdf-mt/manifest.ttl")
	if err != nil {
		t.Fatal(err)
	}
	read := func(file rdf.Term) []rdf.Quad {
		quads, err := w3c.ReadQuads(files, w3c.Path(file))
		if err != nil {
			t.Fatal(err)
		}
		return quads
	}
	unmet := maps.Clone(unanswered)
	for _, test := range tests {
		if test.Result.Kind() != rdf.KindIRI {
			continue
		}
		delete(unmet, test.Name)
		// In a query, as in a conclusion, a blank node stands for anything.
		var conclusion strings.Builder
		for _, q := range read(test.Result) {
			fmt.Fprintln(&conclusion, q)
		}
		suite = append(suite, entailment{test.Name, read(test.Action), "ASK {" + conclusion.String() + "}", test.Type == "PositiveEntailmentTest"})
	}
	if len(unmet) > 0 {
		t.Fatalf("these are listed as unanswered, but are no entailment tests: %v", unmet)
	}
	t.Logf("of %d tests, %d are about inconsistency", len(tests), len(tests)-len(suite))
	return suite
}

// Run tries a reasoner, which answers an ASK over the closure of the premises alone under RDFS.
func (suite EntailmentSuite) Run(t *testing.T, answer func(premises []rdf.Quad, ask string) bool) {
	passed := 0
	for _, test := range suite {
		switch passes := answer(test.premises, test.ask) == test.holds; {
		case passes && unanswered[test.name] != "":
			t.Errorf("%s passes, but is listed as unanswered", test.name)
		case passes:
			passed++
		case unanswered[test.name] == "":
			t.Errorf("%s fails", test.name)
		}
	}
	t.Logf("%d of %d pass", passed, len(suite))
}
