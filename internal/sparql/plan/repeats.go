package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// This file finds the variables that nothing reads, and where the rows that differ only in those need not all be made.

// repeats says that one row may stand for several equal ones. It is nil where each is needed.
type repeats struct {
	// counted says that their number matters. It is kept as the row's weight.
	counted bool
}

// markUnread finds the variables that the query names nowhere but here.
func (t *triple) markUnread() {
	slots := t.scan.Slots()
	for at, slot := range slots[:source.Graph] {
		t.scan.Unread[at] = t.writtenIn != nil && slot != NoSlot && t.writtenIn.mentions[slot] == 1
	}
}

// areIgnored reports whether the number of equal rows is of no account. r may be nil.
func (r *repeats) areIgnored() bool { return r != nil && !r.counted }

// mayRepeat returns repeats, unless some expression could tell equal rows apart.
func (p *planner) mayRepeat(counted bool) *repeats {
	if p.hasVolatile {
		return nil
	}
	return &repeats{counted: counted}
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

// collapse lets a scan make one row of those that differ only in what nothing reads.
func (b *builder) collapse(t *triple) {
	if b.repeats != nil && !t.scan.Respells && slices.Contains(t.scan.Unread[:], true) {
		t.scan.Collapse, t.scan.Weighted = true, b.repeats.counted
	}
}

// countsEveryRow reports whether an aggregate is a COUNT of a variable that every solution binds.
func (s *selection) countsEveryRow(a *syntax.Aggregate) bool {
	v, isVar := a.Arg.(syntax.Var)
	return isVar && a.Name == "COUNT" && !a.Distinct && s.where.certain.has(s.layout.Find(v))
}
