package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

// grouper computes aggregates for each value of some columns. It must be finished or reset.
type grouper struct {
	keyTable
	aggregations []aggregation
	states       []aggregateState
	// seen holds, for each aggregation with DISTINCT, the values that its groups have had, after their keys.
	seen []*deduper
}

func (x *Execution) newGrouper(keys []int, aggregations []aggregation, c *cost, depth int) *grouper {
	g := &grouper{
		keyTable: x.newKeyTable(keys, c, depth), aggregations: aggregations,
		states: make([]aggregateState, len(aggregations)), seen: make([]*deduper, len(aggregations)),
	}
	for i, a := range aggregations {
		g.states[i] = aggregateState{x: x, aggregation: a}
		if a.distinct {
			g.seen[i] = x.newDeduper(upTo[int](len(keys)+len(a.distinctBy)), c)
		}
	}
	return g
}

// start makes groups that are to exist even without rows. It comes before add.
func (g *grouper) start(keys column.Batch) {
	g.keys.Add(keys)
	g.extendStates()
}

func (g *grouper) extendStates() {
	for i := range g.states {
		g.states[i].extend(g.keys.Len())
	}
}

func (g *grouper) add(b column.Batch) error {
	b, numbers, err := g.number(b)
	if err != nil || b.Rows == 0 {
		return err
	}
	g.extendStates()
	for i, a := range g.aggregations {
		if a.distinct {
			values := withColumns(g.keys.Keys().Take(numbers), b.Project(a.distinctBy).Columns...)
			err = g.seen[i].pass(values, g.distinctValues(i))
		} else if a.hasArgument {
			err = g.states[i].add(b, numbers, b.Columns[a.argument])
		} else {
			err = g.states[i].add(b, numbers, column.Column{})
		}
		if err != nil {
			return err
		}
	}
	return g.settleStates()
}

// distinctValues returns the sink for the values that are new to the groups of one aggregation.
func (g *grouper) distinctValues(i int) sink {
	return func(values column.Batch) error {
		width := len(g.columns)
		var argument column.Column
		if g.aggregations[i].hasArgument {
			argument = values.Columns[width]
		}
		if err := g.states[i].add(values, g.keys.Find(batchOfColumns(values.Rows, values.Columns[:width]...)), argument); err != nil {
			return err
		}
		return g.settleStates()
	}
}

func (g *grouper) settleStates() error {
	var bytes int64
	for i := range g.states {
		bytes += g.states[i].bytes()
	}
	return g.settle(bytes)
}

// finish passes on a row for each group, of its key and then its results, and leaves the grouper empty.
func (g *grouper) finish(emit sink) error {
	for i, seen := range g.seen {
		if seen == nil {
			continue
		}
		if err := seen.finish(g.distinctValues(i)); err != nil {
			return err
		}
	}
	if err := g.emitResults(emit); err != nil {
		return err
	}
	g.resetStates()
	return g.drain(PathSpilledGroups, func(part *batchFile) error {
		inner := g.x.newGrouper(g.columns, g.aggregations, g.cost, g.depth+1)
		defer inner.reset()
		if err := part.each(inner.add); err != nil {
			return err
		}
		return inner.finish(emit)
	})
}

func (g *grouper) emitResults(emit sink) error {
	keys, results := g.keys.Keys(), make([]column.Builder, len(g.states))
	for from := 0; from < keys.Rows; {
		to := from
		for bytes := 0; to < keys.Rows && to-from < g.x.config.BatchSize && bytes < maxMadeBytes; to++ {
			for i := range g.states {
				term := g.states[i].result(to)
				results[i].Append(term)
				bytes += len(term)
			}
		}
		groups := keys.Slice(from, to)
		groups.Columns = slices.Clip(groups.Columns)
		for i := range results {
			groups.Columns = append(groups.Columns, results[i].Column())
		}
		if err := emit(groups); err != nil {
			return err
		}
		from = to
	}
	return nil
}

func (g *grouper) resetStates() {
	for i, a := range g.aggregations {
		g.states[i] = aggregateState{x: g.x, aggregation: a}
		if a.distinct {
			g.seen[i].reset()
		}
	}
}

func (g *grouper) reset() {
	g.resetStates()
	g.keyTable.reset()
}
