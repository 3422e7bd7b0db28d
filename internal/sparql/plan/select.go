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
		s.grouping.Keys = append(s.grouping.Keys, slot)
		if key.Expr != nil {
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
		a.Arg = argument.expr
		if len(argument.tests) > 0 || argument.volatile {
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

// neededOfPattern returns the variables that the steps after the pattern may read.
func (s *selection) neededOfPattern() set {
	needed, expressions := setOf(s.grouping.Keys...).with(s.grouping.Visible...), slices.Concat(s.having, s.order)
	computing := slices.Concat(s.keys, s.arguments)
	if s.Grouped {
		expressions = nil
	} else {
		needed, computing = setOf(s.projected...), s.columns
	}
	for _, c := range computing {
		expressions = append(expressions, c.expr)
	}
	for _, e := range expressions {
		needed = needed.union(e.mentioned)
	}
	for _, a := range s.grouping.Aggregates {
		needed = needed.union(s.layout.readBy(a.Arg))
	}
	if s.table != nil && !s.Grouped {
		needed = needed.union(s.table.mentioned)
	}
	return needed
}
