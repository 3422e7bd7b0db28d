package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// This file makes a fragment of one pattern and its filters, where the pattern is to be read whole and the holders can make less of it.

// leastLoneQuads is the size of the smallest pattern that gains by being a fragment.
const leastLoneQuads = 256

func isRunnable(f *source.Fragment) bool { return fragment.Check(f) == nil }

// loneFragment joins with a pattern as a fragment, and reports whether it has.
func (b *groupBuilder) loneFragment(t *triple) bool {
	l := b.lowering(t.scan.S.Slot)
	if !b.mayCut() || b.Cutting != CutAlways && t.size() < leastLoneQuads {
		return false
	}
	root := l.triple(t)
	if root == nil {
		return false
	}
	var taken, left []*expression
	for _, f := range b.pending {
		if len(f.tests) == 0 && !f.mentioned.empty() && f.mentioned.within(t.certain) && l.filtered(root, t.certain, []*expression{f}) != nil {
			taken = append(taken, f)
		} else {
			left = append(left, f)
		}
	}
	var outputs set
	for _, slot := range t.certain.list() {
		uses := b.uses[slot] - 1
		for _, f := range taken {
			if f.mentioned.has(slot) {
				uses--
			}
		}
		if uses > 0 || b.neededOutside.has(slot) || b.maybe.has(slot) {
			outputs = outputs.with(slot)
		}
	}
	step := b.newFragment(l.filtered(root, t.certain, taken), outputs)
	step.lone = t
	switch {
	case !isRunnable(&step.Fragment):
		return false
	case b.gainsByProbing(t, len(step.Slots)):
		b.pending = left
		b.probe(step, t.scan.S.Slot)
		return true
	case b.Cutting != CutAlways && !b.gainsAsFragment(step, len(taken) > 0):
		return false
	}
	if t.scan.Sized {
		step.Estimate = t.scan.Size.Quads
	}
	b.chooseOrdering(step, outputs.has(t.scan.O.Slot) || slices.ContainsFunc(taken, func(f *expression) bool { return f.mentioned.has(t.scan.O.Slot) }))
	b.pending = left
	b.fragment(step)
	return true
}

func (b *groupBuilder) gainsAsFragment(step *Fragment, filters bool) bool {
	t := step.lone
	drops := len(step.Slots) < len(t.certain.list())
	switch {
	case b.isSliced && !filters && !b.repeats.areIgnored():
		// A scan stops at a LIMIT, and counts its way to an OFFSET, in an order that is the same from one page to the next.
		return false
	case !filters && !drops && !(b.unit && (b.reduces || t.scan.Sized && t.size() >= BulkQuads)):
		return false
	case !b.Source.CanMerge(t.scan.Request()):
		// Another index has the pattern's quads together, and a fragment would pass through all the store's.
		return b.unit && ReadCost(b.sized(t)) > b.storeQuads()*matchCost
	case !t.maybe.meets(b.maybe):
		return true
	}
	rows := t.size()
	if filters {
		rows *= filterShare
	}
	if len(step.Slots) == 1 {
		at, _ := t.scan.positionOf(step.Slots[0])
		if step.Root.Patterns()[0].KeepsTogether(at) {
			rows = min(rows, t.distinct()[at])
		}
	}
	keys := t.lookUps(b.maybe, b.forecast())
	lookUps := CallCost + keys*(float64(t.scan.SeekCost(isKnown(t.scan.S, b.maybe)))+t.fanOut(b.maybe, b.spread))
	return t.scan.Sized && !b.isSliced && CallCost+t.size()*matchCost+rows*(sendCost(len(step.Slots))+tableCost) < min(lookUps, t.wholeCost(keys))
}

// sized returns a pattern's size, asking for it if need be.
func (b *builder) sized(t *triple) source.Size {
	if !t.scan.Sized {
		t.scan.SetSize(b.sizeOf(t.scan.Request()))
	}
	return t.scan.Size
}

// chooseOrdering picks, for a lone pattern, the ordering that merges most solutions, or that has the text of its long objects at hand.
func (b *builder) chooseOrdering(step *Fragment, readsObject bool) {
	t, pattern := step.lone, step.Root.Patterns()[0]
	step.readsObject = readsObject
	if len(step.Slots) == 1 {
		step.keepTogether(step.Slots[0], b.layout)
	}
	if readsObject && pattern.Predicate != "" && len(pattern.Ranges) == 0 && b.wanted == 0 && b.Cutting != CutAlways {
		long := float64(b.sized(t).Long)
		if long*SeekCost > leastCutCost && b.gainsBySubject(t, 2*SeekCost*long) {
			step.BySubject, step.Together = true, ""
		}
	}
}

// gainsBySubject reports whether reading a lone pattern from the ordering by subject costs less than what it saves.
func (b *builder) gainsBySubject(t *triple, saving float64) bool {
	return saving > b.storeQuads()*passCost+t.subjectScanCost()
}

// keepTogether makes a variable the fragment's Together, if some ordering allows, and reports whether one does.
func (f *Fragment) keepTogether(slot Slot, layout *Layout) bool {
	pattern, name := f.Root.Patterns()[0], layout.Name(slot)
	at := source.Position(slices.Index(pattern.Vars[:], name))
	switch {
	case at < 0, f.BySubject && at != source.Subject, !f.BySubject && !pattern.KeepsTogether(at):
		return false
	case at == source.Predicate && f.readsObject:
		// The ordering by predicate would have to look long objects up.
		return false
	}
	f.Together = name
	return true
}
