package subscribe

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file serves live queries: those that the query engine answers. A chain keeps their rows like any solutions, under the key of their part.

// rowReader says what the rows of a query stand for, whichever way they are found.
type rowReader interface {
	All(ctx context.Context, from source.Source) ([]match.Row, error)
	Identity(match.Row) match.Key
	SeedKeys(match.Row) []match.Key
	DecodeRow([]byte) (match.Row, error)
	Bindings(match.Row) ([]rdf.Term, error)
	Quads(match.Row) []rdf.Quad
}

// takeInLive is takeIn for a live query.
func (e *evaluation) takeInLive(state source.Source, changed match.Commit) error {
	// A large commit comes in batches, and one run in full serves them all.
	if e.rerun == e.commit {
		return nil
	}
	parts, current, all, err := e.partsConcerned(state, changed)
	switch {
	case err != nil:
		return err
	case all:
		e.rerun = e.commit
		return e.compareWith(state)
	}
	return e.reconcile(e.storedUnder(parts), current, breaksOf(parts))
}

func (e *evaluation) partsConcerned(state source.Source, changed match.Commit) (parts []match.Seed, current []match.Row, all bool, err error) {
	switch {
	case !e.live.Counts():
		return e.live.Around(e.life, state, changed)
	case e.inBatches == e.commit:
		// Two batches may concern one part, whose difference would be added twice.
		return nil, nil, true, nil
	}
	return e.live.Recount(e.life, e.stateAt(e.commit-1), state, changed, func(groups []match.Seed) (rows []match.Row, err error) {
		err = e.storedUnder(groups)(func(_, _ match.Key, encoded []byte) error {
			row, err := e.live.DecodeRow(encoded)
			if err == nil {
				rows = append(rows, row)
			}
			return err
		})
		return rows, err
	})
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
