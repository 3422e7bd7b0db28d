package subscribe

import (
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// proposal is letters that are due if the write changes one of its quads.
type proposal struct {
	to      []*subscriber
	letters []*protocol.Letter
	quads   []rdf.Quad
	// share is as in change.
	share int
}

func (m *matcher) solveEvents() error {
	evaluators := map[*subscriber]*match.Evaluator{}
	var matches []proposal
	quads := 0
	propose := func(p proposal) (err error) {
		matches, quads = append(matches, p), quads+len(p.quads)+len(p.letters)
		if quads >= checkedTogether || proto.Size(p.letters[0]) > postBytes {
			err, matches, quads = m.report(matches), matches[:0], 0
		}
		return err
	}
	for _, e := range m.events {
		for _, sub := range e.subscribers {
			if e.cut {
				m.tellOfSize(sub)
			}
			if e.cut || !sub.query.MayMatch(e.quads) {
				continue
			}
			var err error
			if sub.query.IsLive() {
				err = m.solveLive(e, sub, propose)
			} else {
				if evaluators[sub] == nil {
					evaluators[sub] = sub.query.NewEvaluator()
				}
				err = m.solve(e, sub, evaluators[sub], propose)
			}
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
			if err := propose(proposal{to, []*protocol.Letter{solutionLetter(notify, evaluator, row)}, evaluator.Quads(row), e.share}); err != nil {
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
	if len(quads) == 0 {
		return nil
	}
	return propose(proposal{to, []*protocol.Letter{e.letter(notify)}, quads, e.share})
}

// solveLive proposes all the letters of an event together. They are due if any quad that fits a pattern is new.
func (m *matcher) solveLive(e *event, sub *subscriber, propose func(proposal) error) error {
	p := proposal{to: []*subscriber{sub}, share: e.share}
	for _, q := range e.quads {
		if sub.query.Concerns(q) {
			p.quads = append(p.quads, q)
		}
	}
	evaluator := sub.query.NewLiveEvaluator(m.shards.Memory)
	rows, err := evaluator.Within(m.ctx, p.quads)
	if errors.Is(err, match.ErrLimit) {
		m.tell(sub, missedLetter("%v", err))
		return nil
	}
	if err != nil || len(rows) == 0 {
		return err
	}
	if notify := sub.interest.Notify; notify != source.NotifyBindings {
		p.letters = []*protocol.Letter{e.letter(notify)}
		return propose(p)
	}
	for _, row := range rows {
		letter := solutionLetter(source.NotifyBindings, evaluator, row)
		letter.Graph = []byte(e.graph)
		p.letters = append(p.letters, letter)
	}
	return propose(p)
}

// letter tells of the event as a whole.
func (e *event) letter(notify source.Notify) *protocol.Letter {
	if notify == source.NotifyEvent && !e.whole {
		return oversizeLetter(e.graph)
	}
	return quadsLetter(notify, e.quads)
}

// isAlwaysDue reports whether a proposal is of published quads, which all count as new.
func (m *matcher) isAlwaysDue(p proposal) bool { return m.write.Publishes && !p.letters[0].Removed }

// report sends the letters whose quads the write changes.
func (m *matcher) report(matches []proposal) error {
	var asked []rdf.Quad
	withInferred := false
	for _, p := range matches {
		// Having read a quad keeps later writes from it until the letter is posted.
		if !m.isAlwaysDue(p) || m.write.Tracked && p.to[0].perQuad() {
			asked = append(asked, p.quads...)
		}
		withInferred = withInferred || !m.isAlwaysDue(p) && slices.ContainsFunc(p.to, func(sub *subscriber) bool { return sub.interest.Inferred })
	}
	present, err := m.present(asked, withInferred)
	if err != nil {
		return err
	}
	// Each commit of a shared write finds the quads as those before it have left them.
	slices.SortStableFunc(matches, func(a, b proposal) int { return a.share - b.share })
	earlier := m.only
	for _, p := range matches {
		for ; len(earlier) > 0 && earlier[0].share < p.share; earlier = earlier[1:] {
			present[earlier[0].Quad] = earlier[0].put
		}
		for _, sub := range p.to {
			if m.isAlwaysDue(p) || slices.ContainsFunc(p.quads, func(q rdf.Quad) bool { return m.changesFor(sub, q, p.letters[0].Removed, present) }) {
				for _, letter := range p.letters {
					letter.Commit = uint64(p.share)
					m.out.addLetter(sub, letter)
				}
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

// present returns which of the quads are stored before the write, and if asked which of their twins are: the same triple, asserted or inferred.
func (m *matcher) present(quads []rdf.Quad, withTwins bool) (map[rdf.Quad]bool, error) {
	present := map[rdf.Quad]bool{}
	var unknown []rdf.Quad
	for _, q := range quads {
		own, twin := q, rdf.Quad{S: q.S, P: q.P, O: q.O, G: quadkey.InferredGraph}
		if m.inferred {
			own, twin = twin, own
		}
		live, isHeld := m.write.Log.WasLive(quadkey.SPOKey(own))
		switch needsTwin := withTwins && q.G == ""; {
		case isHeld && needsTwin:
			return nil, writing.ErrMatchFirst
		case isHeld:
			present[own] = live
		case needsTwin:
			unknown = append(unknown, own, twin)
		default:
			unknown = append(unknown, own)
		}
	}
	for part := range slices.Chunk(unknown, checkedTogether) {
		found, err := m.stored.Stored(m.ctx, m.write.Reads, part)
		if err != nil {
			return nil, err
		}
		maps.Copy(present, found)
	}
	return present, nil
}
