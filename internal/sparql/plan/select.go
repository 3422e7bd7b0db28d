package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// selection is a query or subquery. Its expressions read aggregates from slots.
type selection struct {
	*syntax.Select
	layout *Layout
	graph  *graphScope
	where  *group
	// keys and arguments are computed before grouping, and columns after it.
	keys, arguments, columns []computed
	grouping                 Group
	having                   []*expression
	// table is the trailing VALUES of a grouped query. Otherwise that is part of where.
	table     *values
	order     []*expression
	projected []Slot
	// aggregates finds, by its text, the slot of one that is used twice.
	aggregates map[string]Slot
	// solutions is nil until forecast is called, which also guesses the matches of where.
	solutions *forecast
	matches   float64
}

type computed struct {
	slot Slot
	expr *expression
}

func (t translator) selection(written *syntax.Select) *selection {
	s := &selection{Select: written, layout: t.layout, graph: t.graph, aggregates: map[string]Slot{}}
	// Projected variables come first, so that a row starts with the answer.
	for _, item := range written.Projection {
		s.projected = append(s.projected, t.layout.slot(item.Var))
	}
	s.where = t.group(written.Where)
	if written.Values != nil {
		s.table = valuesOf(t.slots(written.Values.Vars), written.Values.Rows)
		if !written.Grouped && len(written.Having) == 0 {
			s.where, s.table = groupOf(s.table, s.where), nil
			t.hasJoin = true
		}
	}
	for _, key := range written.GroupBy {
		var slot Slot
		if key.Var == "" {
			slot = t.layout.hidden()
		} else {
			slot = t.layout.slot(key.Var)
		}
		if s.grouping.Keys = append(s.grouping.Keys, slot); key.Expr != nil {
			s.keys = append(s.keys, computed{slot, t.expression(key.Expr)})
		}
	}
	for _, e := range written.Having {
		s.having = append(s.having, t.afterGrouping(s, e))
	}
	for i, item := range written.Projection {
		if item.Expr != nil {
			s.columns = append(s.columns, computed{s.projected[i], t.afterGrouping(s, item.Expr)})
		}
	}
	for _, key := range written.OrderBy {
		s.order = append(s.order, t.afterGrouping(s, key.Expr))
	}
	if slices.ContainsFunc(s.grouping.Aggregates, func(a Aggregate) bool { return a.Distinct && a.Arg == nil }) {
		s.grouping.Visible = t.slots(syntax.InScope(s.Where))
	}
	return s
}

// afterGrouping translates an expression that may hold aggregates. A variable
// that is not grouped stands for a sample of its values.
func (t translator) afterGrouping(s *selection, written syntax.Expr) *expression {
	if !s.Grouped {
		return t.expression(written)
	}
	return t.expression(syntax.Rewrite(written, func(e syntax.Expr) syntax.Expr {
		switch e := e.(type) {
		case *syntax.Aggregate:
			return t.aggregate(s, e)
		case syntax.Var:
			slot := t.layout.slot(e)
			if s.where.maybe.has(slot) && !slices.Contains(s.grouping.Keys, slot) && !slices.Contains(s.projected, slot) {
				return t.aggregate(s, &syntax.Aggregate{Name: "SAMPLE", Arg: e})
			}
		}
		return nil
	}))
}

// aggregate returns the variable that will hold the aggregate's value.
func (t translator) aggregate(s *selection, written *syntax.Aggregate) syntax.Var {
	a := *written
	if s.countsEveryRow(written) {
		a.Arg = nil
	}
	if a.Arg != nil {
		argument := t.expression(a.Arg)
		if a.Arg = argument.expr; len(argument.tests) > 0 || argument.volatile {
			slot := t.layout.hidden()
			s.arguments, a.Arg = append(s.arguments, computed{slot, argument}), t.layout.Name(slot)
		}
	}
	text := syntax.FormatExpr(&a)
	slot, known := s.aggregates[text]
	if !known {
		slot = t.layout.hidden()
		s.aggregates[text] = slot
		s.grouping.Aggregates = append(s.grouping.Aggregates, Aggregate{Aggregate: &a, Slot: slot})
	}
	return t.layout.Name(slot)
}

// passes reports whether the slot comes out bound, as the pattern bound it.
func (s *selection) passes(slot Slot) bool {
	isComputed := func(c computed) bool { return c.slot == slot }
	return s.where.certain.has(slot) && (!s.Grouped || slices.Contains(s.grouping.Keys, slot)) &&
		!slices.ContainsFunc(s.keys, isComputed) && !slices.ContainsFunc(s.columns, isComputed)
}

func (s *selection) ordersByProjected() bool {
	return !slices.ContainsFunc(s.order, func(e *expression) bool { return !e.mentioned.within(setOf(s.projected...)) })
}

func (s *selection) isSliced() bool { return s.Limit != syntax.NoLimit || s.Offset > 0 }

// wanted returns how many of the pattern's solutions are likely to be enough, or 0 for all.
func (s *selection) wanted() int64 {
	if s.Limit == syntax.NoLimit || s.Grouped || len(s.OrderBy) > 0 {
		return 0
	}
	return s.Offset + s.Limit
}

func (b *builder) selection(s *selection) {
	given, alone := b.state, b.unit
	b.repeats = b.repeatsIn(s)
	if !alone || !b.count(s) {
		if b.group(s.where); alone && b.repeats != nil {
			b.markForgetful()
		}
		if s.Grouped {
			b.grouping(s)
		}
	}
	if s.Grouped {
		given.maybe = given.maybe.with(s.grouping.Keys...)
		given.unit, given.anchored = false, true
		for _, a := range s.grouping.Aggregates {
			given.maybe = given.maybe.with(a.Slot)
		}
		b.state = given
	}
	for _, f := range s.having {
		b.filter(f)
	}
	if s.table != nil {
		b.operand(s.table, nil)
	}
	for _, column := range s.columns {
		b.extend(column.slot, column.expr)
	}
	b.orderAndSlice(s, alone)
}

func (b *builder) grouping(s *selection) {
	for _, c := range slices.Concat(s.keys, s.arguments) {
		b.extend(c.slot, c.expr)
	}
	s.grouping.Weight = b.repeats.weightSlot()
	b.emit(&s.grouping)
}

// orderAndSlice ends a selection. alone says that its rows are not numbered in sets.
func (b *builder) orderAndSlice(s *selection, alone bool) {
	// Removing duplicates first lets a sort keep only its top rows.
	distinctFirst := s.ordersByProjected()
	if s.Distinct && distinctFirst {
		b.emit(&Distinct{Slots: s.projected})
	}
	if len(s.order) > 0 {
		step := &Order{Keep: s.projected}
		for i, key := range s.order {
			step.Keys = append(step.Keys, syntax.OrderKey{Expr: b.prepare(key), Descending: s.OrderBy[i].Descending})
		}
		if alone && s.Limit != syntax.NoLimit && (!s.Distinct || distinctFirst) {
			step.Top = s.Offset + s.Limit
		}
		b.emit(step)
	}
	if s.Distinct && !distinctFirst {
		b.emit(&Distinct{Slots: s.projected})
	}
	if s.isSliced() {
		if alone && s.Limit != syntax.NoLimit {
			pushLimit(b.steps, s.Offset+s.Limit)
		}
		b.emit(&Slice{Offset: s.Offset, Limit: s.Limit})
	}
}

// pushLimit limits a first scan whose every quad gives at least one solution.
func pushLimit(steps []Step, limit int64) {
	if len(steps) == 0 || slices.ContainsFunc(steps[1:], mayDropRows) {
		return
	}
	switch first := steps[0].(type) {
	case *Scan:
		if !first.repeatsSlot() && !first.RepeatsTriples() {
			first.Limit = limit
		}
	case *Union:
		for _, branch := range first.Branches {
			pushLimit(branch, limit)
		}
	}
}

func mayDropRows(step Step) bool {
	switch step := step.(type) {
	case *Optional:
		return false
	case *Extend:
		// Copying a variable is also how a GRAPH clause is joined with its name.
		return slices.ContainsFunc(step.Assignments, func(a Assignment) bool {
			_, isCopy := a.Expr.(syntax.Var)
			return isCopy
		})
	}
	return true
}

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

// seeded guesses the rows that a subquery would be fed, in its own slots.
func (b *builder) seeded(seeds []Link) (forecast, set) {
	var outer, inner []Slot
	var counts []float64
	for _, link := range seeds {
		outer, inner, counts = append(outer, link.Outer), append(inner, link.Inner), append(counts, b.spread.of(link.Outer))
	}
	return forecast{b.spread.keys(b.rows, outer...), spread{}.narrowed(inner, counts)}, setOf(inner...)
}
