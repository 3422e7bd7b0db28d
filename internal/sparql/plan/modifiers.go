package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// This file plans a selection: its pattern, and then its grouping, order and slice.

func (b *builder) selection(s *selection) {
	given, alone := b.state, b.unit
	b.repeats = b.repeatsIn(s)
	b.demand = demand{needed: new(s.neededOfPattern()), wanted: s.wanted(), reduces: s.Grouped || s.Distinct || s.topRows() > 0}
	b.isSliced = s.isSliced() && !s.Grouped && len(s.order) == 0
	b.group(s.where)
	switch sole := b.soleFragment(); {
	case s.Grouped && (sole == nil || !b.pushGrouping(s, sole)):
		b.grouping(s)
	case !s.Grouped && sole != nil:
		b.pushTop(s, sole, nil)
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
		step := &Slice{Offset: s.Offset, Limit: s.Limit}
		if only, ok := b.last().(*Scan); ok && alone && len(b.steps) == 1 && only.yieldsEveryQuad() {
			only.Offset, step.Offset = step.Offset, 0
		}
		if alone && s.Limit != syntax.NoLimit {
			pushLimit(b.steps, step.Offset+step.Limit)
		}
		b.emit(step)
	}
}

// pushLimit limits a first scan whose every quad gives at least one solution.
func pushLimit(steps []Step, limit int64) {
	if len(steps) == 0 || slices.ContainsFunc(steps[1:], mayDropRows) {
		return
	}
	switch first := steps[0].(type) {
	case *Scan:
		if first.yieldsEveryQuad() {
			first.Limit = limit
		}
	case *Union:
		for _, branch := range first.Branches {
			pushLimit(branch, limit)
		}
	}
}

// yieldsEveryQuad reports whether each quad that the source gives the scan is a solution of its own.
func (s *Scan) yieldsEveryQuad() bool {
	return !s.repeatsSlot() && !s.RepeatsTriples() && s.Inside == nil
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
