package selection

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file serves what only readers of level 1 ask for: a FILTER as text, and counts by predicate or object. Later ones send fragments.

// quadVars are the variables of a filter, by source.Position. ?g is unbound in the unnamed graph.
var quadVars = []syntax.Var{"s", "p", "o", "g"}

// addFilter makes the selection's filter, if it has one, part of its test.
func (s *selector) addFilter() error {
	if len(s.Filter) == 0 {
		return nil
	}
	filter, err := syntax.ParseExpression(string(s.Filter), syntax.Options{})
	if err != nil {
		return fmt.Errorf("parsing the filter: %w", err)
	}
	if !expr.Portable(filter) {
		return errors.New("the filter depends on more than the quad, or builds strings of any size")
	}
	env := &expr.Env{Interrupt: func() error { return s.part.Context().Err() }}
	passes, err := env.CompileTest(filter, expr.Scope{Slot: func(v syntax.Var) int {
		at := slices.Index(quadVars, v)
		if at >= 0 {
			s.read[at] = true
		}
		return at
	}})
	others, row := s.test, make([]rdf.Term, len(quadVars))
	s.test = func(q rdf.Quad) bool {
		row[0], row[1], row[2], row[3] = q.S, q.P, q.O, q.G
		return (others == nil || others(q)) && passes(row)
	}
	return err
}

// oneGroup answers from the tally, if that tells and the shard lies within one predicate, or one object of it.
func (s *selector) oneGroup(at source.Position) (answered bool) {
	n, known := s.countFromTally()
	testsOthers := s.read[source.Subject] || s.read[source.Graph] || s.read[source.Object] && at != source.Object
	if !known || !s.part.Whole || testsOthers || s.part.Region.Lo[0] != keyspace.POS || at != source.Predicate && at != source.Object {
		return false
	}
	s.part.Peek(s.part.Spans[0], func(e store.Entry) bool {
		first := s.decode(e, true)
		if first == nil {
			return false
		}
		q := first.Quad()
		group := source.Triple{P: q.P}
		if at == source.Object {
			group.O = q.O
		}
		answered = !quadkey.IsReference(group.O) && quadkey.AtlasSets([]source.Triple{group}, nil)[0].Covers(s.part.Region)
		if answered && n > 0 && (s.test == nil || s.test(q)) {
			var row quadkey.Row
			row[at] = []byte(at.Of(q))
			s.out.Add(n, &row)
		}
		return false
	})
	return answered
}
