package plan

import (
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// This file finds the variables that nothing reads, and where the rows that differ only in those need not all be made.

// repeats says that one row may stand for several equal ones. It is nil where each is needed.
type repeats struct {
	// counted says that their number matters. It is kept in weight, which is NoSlot until a scan has a use for it.
	counted bool
	weight  Slot
}

// markUnread finds the variables that the query names nowhere but here, and so many times in the filters that the holders test.
func (t *triple) markUnread(tested [4]int) {
	s, slots := &t.scan, t.scan.Slots()
	for at, slot := range slots[:source.Graph] {
		if t.writtenIn != nil && slot != NoSlot {
			s.mentions[at] = 1 + tested[at]
			s.Unread[at] = t.writtenIn.mentions[slot] == s.mentions[at]
		}
	}
}

// mayRepeat returns repeats, unless some expression could tell equal rows apart.
func (p *planner) mayRepeat(counted bool) *repeats {
	if p.hasVolatile {
		return nil
	}
	return &repeats{counted: counted, weight: NoSlot}
}

// repeatsIn returns what a selection needs of its pattern's equal rows.
func (p *planner) repeatsIn(s *selection) *repeats {
	if !s.Grouped && !s.Distinct {
		return nil
	}
	counted := false
	for _, a := range s.grouping.Aggregates {
		switch {
		case a.Distinct, a.Name == "MIN", a.Name == "MAX", a.Name == "SAMPLE":
		case a.Name == "GROUP_CONCAT":
			return nil
		default:
			counted = true
		}
	}
	return p.mayRepeat(counted)
}

// weightSlot returns the slot that says how many rows each stands for, or NoSlot. r may be nil.
func (r *repeats) weightSlot() Slot {
	if r == nil {
		return NoSlot
	}
	return r.weight
}

// collapse lets a scan make one row of those that differ only in what nothing reads.
func (b *builder) collapse(t *triple) {
	if b.repeats != nil && slices.Contains(t.scan.Unread[:], true) {
		b.weigh(&t.scan)
		t.scan.ByCounts = t.gainsByCounts()
	}
}

func (b *builder) weigh(s *Scan) {
	if b.repeats.counted && b.repeats.weight == NoSlot {
		b.repeats.weight = b.layout.hidden()
	}
	s.Collapse, s.Weight = true, b.repeats.weight
}

// gainsByCounts reports whether the holders can count a collapsed scan, and would then send much less.
func (t *triple) gainsByCounts() bool {
	s, slots := &t.scan, t.scan.ReadSlots()
	read := setOf(slots[:]...).list()
	switch {
	case s.RepeatsTriples() || s.repeatsSlot() || len(read) > 1:
		return false
	case len(read) == 0:
		// One quad is enough to drop the others.
		return !s.DropsRepeats()
	}
	at, _ := s.positionOf(read[0])
	// A predicate's quads are not in the order of their subjects.
	return (at != source.Subject || s.P.Term == "") && (!s.Sized || 2*t.distinct()[at] <= t.size())
}

// markForgetful finds, among the patterns that start a pipeline, those after which nothing reads what came before.
func (b *builder) markForgetful() {
	// pending counts, for each slot bound so far, the mentions that are left to later steps.
	pending := map[Slot]int{}
	settle := func(s *Scan) (fresh int) {
		for at, slot := range s.Slots() {
			if _, bound := pending[slot]; !bound && slot != NoSlot {
				pending[slot] = b.layout.mentions[slot]
				if !s.Unread[at] {
					fresh++
				}
			}
			if slot != NoSlot {
				pending[slot] -= s.mentions[at]
			}
		}
		return fresh
	}
	for _, step := range b.steps {
		switch step := step.(type) {
		case *Star:
			for _, arm := range step.Arms {
				settle(arm)
			}
		case *Scan:
			input := slices.Collect(maps.Keys(pending))
			if settle(step) <= 1 && len(input) > 0 && !step.RepeatsTriples() && !step.repeatsSlot() &&
				!slices.ContainsFunc(input, func(slot Slot) bool { return pending[slot] != 0 }) {
				b.weigh(step)
				step.ForgetsInput = true
			}
		default:
			return
		}
	}
}

// countsEveryRow reports whether an aggregate is a COUNT of a variable that every solution binds.
func (s *selection) countsEveryRow(a *syntax.Aggregate) bool {
	v, isVar := a.Arg.(syntax.Var)
	return isVar && a.Name == "COUNT" && !a.Distinct && s.where.certain.has(s.layout.Find(v))
}
