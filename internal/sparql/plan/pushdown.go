package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// This file gives the holders a selection's grouping and top rows, where one fragment is all of its pattern.
//
// What is left for the coordinator is an ordinary Group over the fragment's columns: the SUM of partial counts and sums, the MIN of
// partial minima, and so on. A partial sum that is an error arrives unbound, which makes the total an error too.

// soleFragment returns the step that is all of the pipeline so far, if that is a fragment.
func (b *builder) soleFragment() *Fragment {
	if len(b.steps) != 1 {
		return nil
	}
	step, _ := b.steps[0].(*Fragment)
	return step
}

// groupSplit is a grouping that is being shared between a fragment and the steps after it.
type groupSplit struct {
	*builder
	fragment Fragment
	// keys are the fragment's. Beyond the grouping's own, they have the arguments of DISTINCT aggregates.
	keys set
	// final finishes the partial groups, and after computes what takes two of its aggregates.
	final Group
	after []Assignment
	// columns maps an aggregate's variable to the fragment's column that has its value in a whole group.
	columns map[syntax.Var]syntax.Var
}

// pushGrouping plans a selection's grouping with the fragment's help, and reports whether it has.
func (b *builder) pushGrouping(s *selection, step *Fragment) bool {
	g := &groupSplit{builder: b, fragment: *step, keys: setOf(s.grouping.Keys...), final: Group{Keys: s.grouping.Keys}, columns: map[syntax.Var]syntax.Var{}}
	f := &g.fragment
	for _, key := range s.keys {
		if len(key.expr.tests) > 0 {
			return false
		}
		f.Root = &source.Node{Op: source.OpBind, Left: f.Root, Value: key.expr.expr, Into: b.layout.Name(key.slot)}
	}
	comparesRows := slices.ContainsFunc(s.grouping.Aggregates, func(a Aggregate) bool { return a.Distinct && a.Arg == nil })
	if len(s.arguments) > 0 || comparesRows {
		return false
	}
	f.Together = ""
	subject := b.layout.Find(f.Root.Patterns()[0].Vars[source.Subject])
	isWhole := g.keys.has(subject) && g.goesBySubject()
	if isWhole {
		f.keepTogether(subject, b.layout)
		for _, a := range s.grouping.Aggregates {
			g.columns[b.layout.Name(a.Slot)] = g.compute(a.Aggregate, a.Slot)
		}
	} else if !g.split(s, subject) {
		return false
	}
	g.setColumns()
	if !isRunnable(&f.Fragment) {
		return false
	}
	if g.hasWholeGroups(s) {
		b.pushTop(s, f, g.columns)
	}
	*step = *f
	if !isWhole {
		b.emit(&g.final)
	}
	if len(g.after) > 0 {
		b.emit(&Extend{Assignments: g.after})
	}
	return true
}

// goesBySubject reports whether the fragment reads the ordering by subject, and makes it if that saves sending many subjects.
func (g *groupSplit) goesBySubject() bool {
	f := &g.fragment
	if t := f.lone; !f.BySubject && t.scan.O.Term == "" {
		f.BySubject = t.scan.P.Term == "" || g.Cutting == CutAlways ||
			g.sized(t).Quads >= BulkQuads && g.gainsBySubject(t, t.size()*(sendCost(len(f.Slots))+tableCost))
	}
	return f.BySubject
}

// compute has the fragment work out an aggregate into a slot, and returns that slot's variable.
func (g *groupSplit) compute(a *syntax.Aggregate, into Slot) syntax.Var {
	g.fragment.Aggregates = append(g.fragment.Aggregates, source.Aggregate{Aggregate: a, Into: g.layout.Name(into)})
	return g.layout.Name(into)
}

// finish has the coordinator apply an aggregate to a column.
func (g *groupSplit) finish(name string, column syntax.Var, into Slot) syntax.Var {
	g.final.Aggregates = append(g.final.Aggregates, Aggregate{&syntax.Aggregate{Name: name, Arg: column}, into})
	return g.layout.Name(into)
}

// total sums up the partial values of an aggregate, and returns the variable of the sum.
func (g *groupSplit) total(name string, arg syntax.Expr) syntax.Var {
	return g.finish("SUM", g.compute(&syntax.Aggregate{Name: name, Arg: arg}, g.layout.hidden()), g.layout.hidden())
}

func picksOneTerm(a Aggregate) bool { return a.Name == "MIN" || a.Name == "MAX" || a.Name == "SAMPLE" }

// split shares out each aggregate, and reports whether all can be.
func (g *groupSplit) split(s *selection, subject Slot) bool {
	f := &g.fragment
	counted := slices.IndexFunc(s.grouping.Aggregates, func(a Aggregate) bool { return g.countsTogether(s, a, subject) })
	for i := 0; i < len(s.grouping.Keys) && f.Together == ""; i++ {
		f.keepTogether(s.grouping.Keys[i], g.layout)
	}
	// Weights count the rows by themselves, unless the fragment has other aggregates or orders by the count.
	byWeights := counted < 0 && (f.Together == "" || s.topRows() == 0) &&
		!slices.ContainsFunc(s.grouping.Aggregates, func(a Aggregate) bool { return a.Arg != nil && (!a.Distinct || picksOneTerm(a)) })
	for i, a := range s.grouping.Aggregates {
		switch {
		case i == counted:
			f.Counted, g.keys = g.layout.Name(g.layout.hidden()), g.keys.with(g.layout.Find(f.Together))
			others := g.layout.hidden()
			g.final.Aggregates = append(g.final.Aggregates, Aggregate{a.Aggregate, others})
			whole := g.finish("SUM", f.Counted, g.layout.hidden())
			g.after = append(g.after, Assignment{a.Slot, call(syntax.OpAdd, whole, g.layout.Name(others))})
		case a.Distinct && !picksOneTerm(a), byWeights:
			g.keys, g.final.Aggregates = g.keys.union(g.layout.readBy(a.Arg)), append(g.final.Aggregates, a)
		case a.Name == "GROUP_CONCAT":
			return false
		case a.Name == "AVG":
			sum, count, zero := g.total("SUM", a.Arg), g.total("COUNT", nil), syntax.Const{Term: xsd.NewInteger(0).Term()}
			g.after = append(g.after, Assignment{a.Slot, call("IF", call(syntax.OpEqual, count, zero), zero, call(syntax.OpDivide, sum, count))})
		default:
			column, name := g.compute(&syntax.Aggregate{Name: a.Name, Arg: a.Arg}, g.layout.hidden()), a.Name
			if name == "COUNT" {
				name = "SUM"
			}
			g.columns[g.finish(name, column, a.Slot)] = column
		}
	}
	return true
}

// countsTogether reports whether an aggregate counts the distinct terms of a variable that can be the fragment's Together, and makes it that.
func (g *groupSplit) countsTogether(s *selection, a Aggregate, subject Slot) bool {
	v, isVar := a.Arg.(syntax.Var)
	slot := g.layout.Find(v)
	if !isVar || a.Name != "COUNT" || !a.Distinct || g.keys.has(slot) {
		return false
	}
	// The holders count a term once for each value of the fragment's keys, so no other DISTINCT aggregate may add to those.
	if slices.ContainsFunc(s.grouping.Aggregates, func(other Aggregate) bool {
		return other.Slot != a.Slot && other.Distinct && !picksOneTerm(other) && !g.layout.readBy(other.Arg).within(g.keys)
	}) {
		return false
	}
	if f := &g.fragment; slot == subject {
		g.goesBySubject()
	} else if f.lone != nil && f.Root.Op == source.OpMatch && slot == f.lone.scan.O.Slot {
		// Long objects are counted without their text.
		f.BySubject = false
	}
	return g.fragment.keepTogether(slot, g.layout)
}

func call(op syntax.Op, args ...syntax.Expr) syntax.Expr { return &syntax.Call{Op: op, Args: args} }

func (g *groupSplit) setColumns() {
	f := &g.fragment
	f.setKeys(g.layout, g.keys)
	for _, name := range f.Columns()[len(f.Keys):] {
		f.Slots = append(f.Slots, g.layout.Find(name))
	}
}

// hasWholeGroups reports whether most of the fragment's rows are each a group of the selection, with its final values.
func (g *groupSplit) hasWholeGroups(s *selection) bool {
	f := &g.fragment
	return f.Together != "" && f.Counted == "" && len(f.Aggregates) > 0 && g.keys.within(setOf(s.grouping.Keys...))
}

// topRows returns how many of its first rows in order are all that a selection needs, or 0.
func (s *selection) topRows() int64 {
	dropsRows := len(s.having) > 0 || s.table != nil || s.Distinct && (s.Grouped || len(s.columns) > 0 || !s.ordersByProjected())
	if len(s.order) == 0 || s.Limit == syntax.NoLimit || s.Limit > fragment.MaxTop || s.Offset > fragment.MaxTop-s.Limit || dropsRows {
		return 0
	}
	return s.Offset + s.Limit
}

// pushTop lets a fragment keep only its first rows, if it has all that they are ordered by. columns renames aggregates.
func (b *builder) pushTop(s *selection, step *Fragment, columns map[syntax.Var]syntax.Var) {
	f, known := step.Fragment, true
	f.Top = s.topRows()
	// Each variable is replaced at most once, since projections that build on each other could multiply an expression.
	var overColumns func(e syntax.Expr, inlines bool) syntax.Expr
	overColumns = func(e syntax.Expr, inlines bool) syntax.Expr {
		return syntax.Rewrite(e, func(e syntax.Expr) syntax.Expr {
			v, isVar := e.(syntax.Var)
			if !isVar {
				return nil
			}
			if column, renamed := columns[v]; renamed {
				return column
			}
			at := slices.IndexFunc(s.columns, func(c computed) bool { return c.slot == b.layout.Find(v) })
			if at >= 0 && inlines {
				return overColumns(s.columns[at].expr.expr, false)
			}
			known = known && at < 0 && slices.Contains(f.Keys, v)
			return v
		})
	}
	if f.Top == 0 || len(s.order) > window {
		return
	}
	for i, key := range s.order {
		f.Order = append(f.Order, syntax.OrderKey{Expr: overColumns(key.expr, true), Descending: s.OrderBy[i].Descending})
	}
	if known && isRunnable(&f) {
		step.Fragment = f
	}
}
