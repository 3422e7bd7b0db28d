package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// group is GROUP BY with its aggregates. If the pipeline's seeds are numbered, it keeps their rows apart.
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
			number, err = g.find(row)
			if err != nil {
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
		g.keys.recycle()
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
