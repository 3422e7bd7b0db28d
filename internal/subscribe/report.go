package subscribe

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// proposal is a letter that is due if the write changes one of its quads.
type proposal struct {
	to     []*subscriber
	letter *protocol.Letter
	quads  []rdf.Quad
}

func (m *matcher) solveEvents() error {
	evaluators := map[*subscriber]*match.Evaluator{}
	var matches []proposal
	quads := 0
	for _, e := range m.events {
		for _, sub := range e.subscribers {
			if e.cut {
				m.tellOfSize(sub)
			}
			if e.cut || !sub.query.MayMatch(e.quads) {
				continue
			}
			if evaluators[sub] == nil {
				evaluators[sub] = sub.query.NewEvaluator()
			}
			err := m.solve(e, sub, evaluators[sub], func(p proposal) (err error) {
				matches, quads = append(matches, p), quads+len(p.quads)
				if quads >= checkedTogether || proto.Size(p.letter) > postBytes {
					err, matches, quads = m.report(matches), matches[:0], 0
				}
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return m.report(matches)
}

// solve proposes the bindings of each solution, or else one letter for the event.
func (m *matcher) solve(e *event, sub *subscriber, evaluator *match.Evaluator, propose func(proposal) error) error {
	to, notify := []*subscriber{sub}, sub.interest.Notify
	rows, err := evaluator.Within(e.quads)
	if err != nil {
		m.tell(sub, missedLetter("%v", err))
		return nil
	}
	var quads []rdf.Quad
	seen := map[rdf.Quad]bool{}
	for _, row := range rows {
		if notify == source.NotifyBindings {
			if err := propose(proposal{to, solutionLetter(notify, evaluator, row), evaluator.Quads(row)}); err != nil {
				return err
			}
			continue
		}
		for _, q := range evaluator.Quads(row) {
			if !seen[q] {
				seen[q], quads = true, append(quads, q)
			}
		}
	}
	switch {
	case len(quads) == 0:
		return nil
	case notify == source.NotifyEvent && !e.whole:
		return propose(proposal{to, oversizeLetter(e.graph), quads})
	default:
		return propose(proposal{to, quadsLetter(notify, e.quads), quads})
	}
}

// report sends the letters whose quads the write changes. Published quads all count as new.
func (m *matcher) report(matches []proposal) error {
	var asked []rdf.Quad
	withInferred := false
	for _, p := range matches {
		if p.letter.Removed || !m.write.Publishes {
			asked = append(asked, p.quads...)
		}
		withInferred = withInferred || slices.ContainsFunc(p.to, func(sub *subscriber) bool { return sub.interest.Inferred })
	}
	present, err := m.present(asked, withInferred)
	if err != nil {
		return err
	}
	for _, p := range matches {
		for _, sub := range p.to {
			if slices.ContainsFunc(p.quads, func(q rdf.Quad) bool { return m.changesFor(sub, q, p.letter.Removed, present) }) {
				m.out.addLetter(sub, p.letter)
			}
		}
	}
	return m.out.err
}

// changesFor reports whether putting or removing a quad changes what a subscriber
// sees. One who sees inferred triples sees a triple while it is asserted or inferred.
func (m *matcher) changesFor(sub *subscriber, q rdf.Quad, removed bool, present map[rdf.Quad]bool) bool {
	own, other := present[q], q.G == "" && present[rdf.Quad{S: q.S, P: q.P, O: q.O, G: quadkey.InferredGraph}]
	if m.inferred {
		own, other = other, own
	}
	return own == removed && (!other || !sub.interest.Inferred)
}

// present returns which of the quads are stored, and if asked which of their triples are in quadkey.InferredGraph.
func (m *matcher) present(quads []rdf.Quad, withInferred bool) (map[rdf.Quad]bool, error) {
	present := map[rdf.Quad]bool{}
	for part := range slices.Chunk(quads, checkedTogether) {
		var req source.Request
		if withInferred {
			req.Graphs.Only = []rdf.Term{quadkey.InferredGraph}
		}
		triples, graphs := map[source.Triple]bool{}, map[rdf.Term]bool{}
		for _, q := range part {
			if t := (source.Triple{S: q.S, P: q.P, O: q.O}); !triples[t] {
				triples[t], req.Triples = true, append(req.Triples, t)
			}
			if !graphs[q.G] {
				graphs[q.G], req.Graphs.Only = true, append(req.Graphs.Only, q.G)
			}
		}
		for cursor := m.stored.Scan(req); ; {
			found, err := cursor.Next(m.ctx)
			if err != nil {
				return nil, err
			}
			if len(found) == 0 {
				break
			}
			for _, q := range found {
				present[q] = true
			}
		}
	}
	return present, nil
}
