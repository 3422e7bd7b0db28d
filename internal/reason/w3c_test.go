package reason_test

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/internal/w3c"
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

// ask answers an ASK over the asserted and the inferred triples.
func (r *rig) ask(text string) (holds bool) {
	r.do(func(ctx context.Context, m *swarm.Member) error {
		engine := sparql.Engine{Store: source.WithInferred(m.Graph(""))}
		result, err := engine.Query(ctx, text, sparql.Options{})
		if err != nil {
			return err
		}
		defer result.Close()
		holds = result.Boolean
		return nil
	})
	return holds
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
	passed, inconsistencies, unmet := 0, 0, maps.Clone(unanswered)
	simulate(t, 1, 1, 1000, func(r *rig) {
		for _, test := range tests {
			if test.Result.Kind() != rdf.KindIRI {
				inconsistencies++
				continue
			}
			delete(unmet, test.Name)
			r.delete(r.asserted)
			r.put(read(test.Action))
			r.reason(reason.Options{Rules: "rdfs"})
			// In a query, as in a conclusion, a blank node stands for anything.
			var conclusion strings.Builder
			for _, q := range read(test.Result) {
				fmt.Fprintln(&conclusion, q)
			}
			entailed := r.ask("ASK {" + conclusion.String() + "}")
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
	if len(unmet) > 0 {
		t.Errorf("these are listed as unanswered, but are no entailment tests: %v", unmet)
	}
	if t.Logf("of %d tests, %d pass and %d are about inconsistency", len(tests), passed, inconsistencies); passed == 0 {
		t.Error("no test ran")
	}
}
