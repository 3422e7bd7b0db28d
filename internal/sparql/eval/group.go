package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// group is GROUP BY with its aggregates. If the pipeline's seeds are numbered, it keeps their rows apart.
type group struct {
	pipeline *pipeline
	step     *plan.Group
	// The grouper is given the columns in carried, which start with the keys, and then one for each of arguments.
	keys, carried []plan.Slot
	arguments     []*formula
	pieces        piecewise
	groups        *grouper
	// begun is set while an input is under way.
	begun bool
	out   *outlet
}

func (p *pipeline) newGroup(step *plan.Group, next operator) (operator, error) {
	g := &group{pipeline: p, step: step, keys: p.withTag(step.Keys), out: p.newOutlet(next)}
	g.carried = append(g.carried, g.keys...)
	var visible []int
	for _, a := range step.Aggregates {
		if a.Arg == nil && a.Distinct && visible == nil {
			g.carried = append(g.carried, step.Visible...)
			visible = upTo[int](len(g.carried))[len(g.keys):]
		}
	}
	aggregations := make([]aggregation, len(step.Aggregates))
	for i, a := range step.Aggregates {
		var err error
		aggregations[i], err = g.compile(a, visible)
		if err != nil {
			return nil, err
		}
	}
	g.pieces, g.groups = p.x.newPiecewise(g.arguments), p.x.newGrouper(upTo[int](len(g.keys)), aggregations, p.x.costOf(step), 0)
	p.onReset(func() {
		g.begun = false
		g.groups.reset()
	})
	return g, nil
}

// compile takes the grouper's columns by which COUNT(DISTINCT *) tells rows apart.
func (g *group) compile(a plan.Aggregate, visible []int) (compiled aggregation, err error) {
	compiled.distinct = a.Distinct
	if a.Arg == nil {
		if a.Distinct {
			compiled.distinctBy = visible
		}
		return compiled, nil
	}
	argument, err := g.pipeline.newFormula(a.Arg, false)
	if err != nil {
		return compiled, err
	}
	compiled.hasArgument, compiled.argument = true, len(g.carried)+len(g.arguments)
	compiled.distinctBy, g.arguments = []int{compiled.argument}, append(g.arguments, argument)
	if a.Name != "COUNT" {
		compiled.start, err = g.pipeline.x.env(0).CompileFold(a.Aggregate)
	}
	return compiled, err
}

func (g *group) push(b column.Batch, last bool) error {
	if !g.begun && len(g.step.Keys) == 0 {
		// Without GROUP BY there is a group even for no rows.
		g.groups.start(g.pipeline.seeds.Project(g.keys))
	}
	g.begun = !last
	if err := g.pieces.each(b, g.withArguments, g.groups.add); err != nil || !last {
		return err
	}
	if err := g.groups.finish(g.send); err != nil {
		return err
	}
	return g.out.end(true)
}

func (g *group) withArguments(b column.Batch, made *madeText) (column.Batch, error) {
	return withResults(b, g.carried, g.arguments, made)
}

// send passes on each group's seed, with its key and its results.
func (g *group) send(groups column.Batch) error {
	seeds := make([]int32, groups.Rows)
	for row := 0; row < groups.Rows && g.pipeline.tag != plan.NoSlot; row++ {
		seeds[row] = int32(tagAt(groups.Columns[0], row))
	}
	rows := g.pipeline.seeds.Take(seeds)
	for i, slot := range g.keys {
		rows.Columns[slot] = groups.Columns[i]
	}
	for i, a := range g.step.Aggregates {
		rows.Columns[a.Slot] = groups.Columns[len(g.keys)+i]
	}
	return g.out.send(rows)
}
