package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

func (b *builder) subquery(q *subquery) {
	b.anchor()
	s := q.selection
	join := &Join{First: b.unit, Tag: NoSlot, Outputs: q.outputs}
	inner := &builder{planner: b.planner, layout: s.layout, graph: s.graph, state: state{rows: 1, unit: true, anchored: true}}
	if b.graph.active.Slot != NoSlot {
		join.Seeds = append(join.Seeds, Link{Outer: b.graph.active.Slot, Inner: s.graph.active.Slot})
	}
	seeds := b.seeds(q)
	for _, link := range q.outputs {
		switch {
		case b.substituted.has(link.Outer) && !slices.ContainsFunc(s.columns, func(c computed) bool { return c.slot == link.Inner }):
			inner.substituted = inner.substituted.with(link.Inner)
		case slices.Contains(seeds, link):
		default:
			continue
		}
		join.Seeds, inner.maybe = append(join.Seeds, link), inner.maybe.with(link.Inner)
		if b.certain.has(link.Outer) {
			inner.certain = inner.certain.with(link.Inner)
		}
	}
	if len(join.Seeds) > 0 {
		fed, _ := b.seeded(join.Seeds)
		inner.rows, inner.spread = fed.rows, fed.spread
		inner, join.Tag = inner.numbered()
	}
	inner.selection(s)
	join.Right = Pipeline{Layout: s.layout, Steps: inner.steps}
	if len(join.Seeds) == 0 {
		join.Right.Wanted = s.wanted()
	}
	b.emit(join)
}

// seedMargin is how many times cheaper a subquery must look with bindings fed to it, since the guess is rough.
const seedMargin = 2

// seeds returns the outputs whose bindings the subquery may be fed, and gains by.
func (b *builder) seeds(q *subquery) []Link {
	s := q.selection
	if b.Seeding == SeedNever || s.isSliced() {
		return nil
	}
	exposed := s.where.exposed.union(s.where.exposedByFilters)
	seeds := slices.DeleteFunc(slices.Clone(q.outputs), func(link Link) bool {
		return !b.maybe.has(link.Outer) || !s.passes(link.Inner) || exposed.has(link.Inner) || b.Seeding != SeedAlways && !b.certain.has(link.Outer)
	})
	if len(seeds) == 0 || b.Seeding == SeedAlways {
		return seeds
	}
	if fed, bound := b.seeded(seeds); seedMargin*b.cost(s.where, fed, bound) < b.cost(s.where, forecast{rows: 1}, set{}) {
		return seeds
	}
	return nil
}

// apartMargin is how many times cheaper a group must look when it runs by itself. The margin is wide,
// because a group that is fed bindings can still change its join methods as it runs.
const apartMargin = 4

// gainsApart reports whether a nested group is best run once, without the rows' bindings. That takes a link which few of its quads follow.
func (b *builder) gainsApart(g *group) bool {
	operands := g.stages[0].operands
	isOther := func(op operand) bool { _, isTriple := op.(*triple); return !isTriple }
	switch {
	case b.unit || b.Seeding == SeedAlways || !b.mayCut() || len(operands) < 2 || !g.isJoin() || slices.ContainsFunc(operands, isOther):
		return false
	case b.Seeding == SeedNever:
		return true
	case b.wanted != 0 || !slices.ContainsFunc(operands, func(op operand) bool { return op.(*triple).isNarrowLink() }):
		return false
	}
	rows := g.forecast(set{}, nil).rows
	alone := b.cost(g, forecast{rows: 1}, set{}) + rows*tableCost + largeTableCost(rows)
	return apartMargin*alone < b.cost(g, b.forecast(), b.maybe)
}

func (t *triple) isNarrowLink() bool {
	return t.reach[source.Object] != 0 && t.reach[source.Object]*apartMargin < 1
}

// joinApart joins with a group that gainsApart. For such a group, substituting a variable is the same as joining on it.
func (b *builder) joinApart(g *group) {
	rows, substituted, needed := grown(b.rows, fanOut(g, b.maybe, b.spread)), b.substituted, b.needed
	b.alsoNeed(g.maybe.intersect(b.maybe))
	b.substituted = set{}
	b.apart(g, g.maybe.intersect(*b.needed))
	b.substituted, b.needed = substituted, needed
	b.certain, b.maybe, b.rows = b.certain.union(g.certain), b.maybe.union(g.maybe), rows
}

// seeded guesses the rows that a subquery would be fed, in its own slots.
func (b *builder) seeded(seeds []Link) (forecast, set) {
	var outer, inner []Slot
	var counts []float64
	for _, link := range seeds {
		outer, inner, counts = append(outer, link.Outer), append(inner, link.Inner), append(counts, b.spread.of(link.Outer))
	}
	return forecast{b.spread.keys(b.rows, outer...), spread{}.narrowed(inner, counts)}, setOf(inner...)
}
