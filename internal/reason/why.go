package reason

import (
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// ErrNoDerivation means that a triple is not asserted, and that no derivation leads to it by way of the stored inferred triples.
var ErrNoDerivation = errors.New("the triple has no derivation")

// Why returns a derivation of a triple from the present data, under the rules of the latest run. It ends in that triple.
// The caller must be able to read all the graphs that the run reasons over.
func (s *Service) Why(ctx context.Context, triple rdf.Quad, readable rights.Graphs) ([]status.Step, error) {
	if err := triple.Validate(); err != nil {
		return nil, fault.Mark(source.ErrInvalid, err)
	}
	r, err := s.read(ctx)
	switch {
	case err != nil:
		return nil, err
	case r.Rules == "":
		return nil, fmt.Errorf("%w: nothing has been inferred; run `triplemesh reason` first", ErrNoDerivation)
	case !readable.Covers(premisesOf(r)):
		return nil, fault.Mark(fault.ErrForbidden, errors.New("a derivation needs the right to read every graph that is reasoned over"))
	}
	state := s.shards.NewSnapshot()
	defer state.Hold()()
	facts := s.factsAt(ctx, state, r)
	ground, err := readGround(r, facts)
	if err != nil {
		return nil, err
	}
	steps, err := ground.Explain(facts, tripleOf(triple))
	if err != nil || len(steps) > 0 {
		return describe(steps), err
	}
	// The search goes by way of the stored conclusions, so it proves nothing while they are behind.
	if lag := s.lagOfPresent(ctx); lag != nil {
		if !s.showsTo(readable) {
			lag = ErrBehind // the cause may be about other graphs
		}
		return nil, fmt.Errorf("%w so far, but %s", ErrNoDerivation, lag.Error())
	}
	return nil, fmt.Errorf("%w: it is not asserted%s, and does not follow under the rules of the last run (%s)", ErrNoDerivation, scopeOf(r), namesOfRules(r))
}

func scopeOf(r *protocol.Run) string {
	if r.Graphs == nil {
		return ""
	}
	return " in the graphs that are reasoned over"
}

func namesOfRules(r *protocol.Run) string {
	switch {
	case r.OwnRules == "":
		return r.Rules
	case r.Rules == rules.None:
		return "your own"
	}
	return r.Rules + " and your own"
}

func describe(steps []rules.Step) (described []status.Step) {
	for _, step := range steps {
		line := status.Step{Subject: step.Triple[0].String(), Predicate: step.Triple[1].String(), Object: step.Triple[2].String(), Rule: step.Rule}
		for _, place := range step.Premises {
			line.Premises = append(line.Premises, place+1)
		}
		described = append(described, line)
	}
	return described
}
