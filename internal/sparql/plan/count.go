package plan

import (
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// count plans the pattern and grouping of a selection that the holders can
// answer by counting one triple pattern, and reports whether it is one.
func (b *builder) count(s *selection) bool {
	if len(s.where.stages) != 1 || len(s.where.stages[0].operands) != 1 || len(s.keys)+len(s.arguments) > 0 {
		return false
	}
	t, ok := s.where.stages[0].operands[0].(*triple)
	if !ok || t.scan.repeatsSlot() {
		return false
	}
	step, grouped := s.asCount(t)
	if step == nil {
		return false
	}
	// A filter on the key is applied to the counts, so that holders need not read each quad.
	var onKey, pushed []*expression
	for _, f := range s.where.filters {
		if step.Key != NoSlot && !f.volatile && len(f.tests) == 0 && f.mentioned.within(setOf(step.Key)) {
			onKey = append(onKey, f)
		} else {
			pushed = append(pushed, f)
		}
	}
	trial := &groupBuilder{builder: b.branch(), pending: pushed}
	trial.repeats = nil
	trial.scan(t)
	if len(trial.pending) > 0 {
		return false
	}
	if step.Key != NoSlot {
		step.By, _ = t.scan.positionOf(step.Key)
		b.certain, b.maybe = setOf(step.Key), setOf(step.Key)
	}
	b.emit(step)
	for _, f := range onKey {
		b.filter(f)
	}
	if s.Grouped && !grouped {
		b.grouping(s)
	}
	return true
}

// asCount returns the Count that can stand for the pattern, or nil. Unless it
// does the grouping too, it only lists the distinct terms of one variable.
func (s *selection) asCount(t *triple) (step *Count, grouped bool) {
	step = &Count{Scan: &t.scan, Key: NoSlot}
	if !s.Grouped {
		if !s.Distinct || len(s.projected) != 1 || !t.certain.has(s.projected[0]) || len(s.having) > 0 || !s.ordersByProjected() || s.wanted() > 0 {
			return nil, false
		}
		step.Key = s.projected[0]
		return step, false
	}
	used := setOf(s.grouping.Keys...)
	countsRows, ignoresRepeats := !t.scan.RepeatsTriples(), true
	for _, a := range s.grouping.Aggregates {
		v, _ := a.Arg.(syntax.Var)
		slot := s.layout.Find(v)
		countsRows = countsRows && a.Name == "COUNT" && !a.Distinct && a.Arg == nil
		ignoresRepeats = ignoresRepeats && a.Name == "COUNT" && a.Distinct && slot != NoSlot
		used, step.Into = used.with(slot), append(step.Into, a.Slot)
	}
	if countsRows {
		used = setOf(s.grouping.Keys...)
	} else {
		step.Into = nil
	}
	keys := used.list()
	if len(keys) > 1 || !used.within(t.certain) || !countsRows && (!ignoresRepeats || len(keys) == 0) {
		return nil, false
	}
	if len(keys) == 1 {
		step.Key = keys[0]
	}
	return step, countsRows
}
