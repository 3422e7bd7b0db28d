package reason_test

import (
	"context"
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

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
	suite := rulestest.ReadEntailmentSuite(t)
	simulate(t, 1, 1, 1000, func(r *rig) {
		suite.Run(t, func(premises []rdf.Quad, ask string) bool {
			r.delete(r.asserted)
			r.put(premises)
			r.reason(reason.Options{Rules: "rdfs"})
			return r.ask(ask)
		})
	})
}
