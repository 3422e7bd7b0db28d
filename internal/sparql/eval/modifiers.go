package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds DISTINCT, OFFSET and LIMIT. In a pipeline whose seeds
// are numbered, each acts on every seed's rows separately.

type distinct struct {
	slots []plan.Slot
	next  operator
	held  account
	seen  keySet
	key   []rdf.Term
}

func (p *pipeline) newDistinct(step *plan.Distinct, next operator) *distinct {
	slots := p.withTag(step.Slots)
	return &distinct{slots: slots, next: next, held: p.x.newAccount(), seen: newKeySet(len(slots))}
}

func (d *distinct) push(rows []Row, last bool) error {
	n := 0
	for i, row := range rows {
		d.key = pick(d.key[:0], row, d.slots)
		_, isNew, err := d.seen.keep(d.key, &d.held)
		if err != nil {
			return err
		}
		if isNew {
			rows[n], rows[i] = row, rows[n]
			n++
		}
	}
	if last {
		d.held.release()
		d.seen.recycle()
		d.seen = newKeySet(len(d.slots))
	}
	return d.next.push(rows[:n], last)
}

type slice struct {
	step     *plan.Slice
	pipeline *pipeline
	next     operator
	// seen counts the rows of each seed. It is empty between inputs.
	seen []int64
}

func (s *slice) push(rows []Row, last bool) error {
	if len(s.seen) == 0 {
		s.seen = resized(s.seen, len(s.pipeline.seeds))
	}
	limited, end := s.step.Limit != syntax.NoLimit, s.step.Offset+s.step.Limit
	n := partition(rows, func(row Row) bool {
		seen := &s.seen[s.pipeline.seedNumber(row)]
		*seen++
		return *seen > s.step.Offset && (!limited || *seen <= end)
	})
	// Only a pipeline that runs once is stopped, since the steps before this one keep state.
	full := limited && s.pipeline.tag == plan.NoSlot && s.seen[0] >= end
	if last {
		s.seen = s.seen[:0]
	}
	if err := s.next.push(rows[:n], last || full); err != nil || !full {
		return err
	}
	return &s.pipeline.stop
}
