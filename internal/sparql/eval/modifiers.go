package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds GROUP BY, DISTINCT, OFFSET and LIMIT. In a pipeline whose seeds
// are numbered, each acts on every seed's rows separately.

// withTag returns the slots after that of the seed's number, if there is one.
func (p *pipeline) withTag(slots []plan.Slot) []plan.Slot {
	if p.tag == plan.NoSlot {
		return slots
	}
	return slices.Concat([]plan.Slot{p.tag}, slots)
}

func (p *pipeline) seedNumber(row Row) int {
	if p.tag == plan.NoSlot {
		return 0
	}
	return numberOf(row[p.tag])
}

type group struct {
	pipeline *pipeline
	step     *plan.Group
	slots    []plan.Slot
	starters []func() expr.Accumulator
	out      *buffer

	held account
	keys keySet
	key  []rdf.Term
	// accumulators holds those of each group in turn.
	accumulators []expr.Accumulator
}

func (p *pipeline) newGroup(step *plan.Group, next operator) (operator, error) {
	g := &group{pipeline: p, step: step, slots: p.withTag(step.Keys), out: p.newBuffer(next), held: p.x.newAccount()}
	g.keys = newKeySet(len(g.slots))
	scope := p.scope()
	if step.Weight != plan.NoSlot {
		scope.Weight = func(row Row) int64 { return weightOf(row[step.Weight]) }
	}
	for _, a := range step.Aggregates {
		start, err := p.x.env.CompileAggregate(a.Aggregate, scope, step.Visible)
		if err != nil {
			return nil, err
		}
		g.starters = append(g.starters, start)
	}
	return g, nil
}

func (g *group) accumulatorsOf(number int) []expr.Accumulator {
	return g.accumulators[number*len(g.starters) : (number+1)*len(g.starters)]
}

// find returns the number of the row's group, which it starts if need be.
func (g *group) find(row Row) (int, error) {
	g.key = pick(g.key[:0], row, g.slots)
	number, isNew, err := g.keys.keep(g.key, &g.held)
	if !isNew || err != nil {
		return number, err
	}
	for _, start := range g.starters {
		g.accumulators = append(g.accumulators, start())
	}
	return number, g.held.take(len(g.starters) * (termBytes + expr.AccumulatorSize))
}

func (g *group) push(rows []Row, last bool) error {
	number := -1
	for _, row := range rows {
		var err error
		if number < 0 || len(g.slots) > 0 {
			if number, err = g.find(row); err != nil {
				return err
			}
		}
		grew := 0
		for _, a := range g.accumulatorsOf(number) {
			grew += a.Add(row)
		}
		if err := g.held.take(grew); err != nil {
			return err
		}
		if err := g.pipeline.x.afterExpressions(); err != nil {
			return err
		}
	}
	if !last {
		return nil
	}
	return g.finish()
}

func (g *group) finish() error {
	defer func() {
		g.held.release()
		g.keys, g.accumulators = newKeySet(len(g.slots)), nil
	}()
	seeds := g.pipeline.seeds
	// Without GROUP BY there is a group even for no rows.
	for i := 0; i < len(seeds) && len(g.step.Keys) == 0; i++ {
		if _, err := g.find(seeds[i]); err != nil {
			return err
		}
	}
	for number := range g.keys.count {
		key, seed := g.keys.key(number), seeds[0]
		if g.pipeline.tag != plan.NoSlot {
			seed = seeds[numberOf(key[0])]
		}
		row := g.out.draft(seed)
		for i, slot := range g.slots {
			row[slot] = key[i]
		}
		for i, a := range g.accumulatorsOf(number) {
			row[g.step.Aggregates[i].Slot] = a.Result()
		}
		if err := g.pipeline.x.env.Err(); err != nil {
			return err
		}
		if err := g.out.commit(); err != nil {
			return err
		}
	}
	return g.out.end(true)
}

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
