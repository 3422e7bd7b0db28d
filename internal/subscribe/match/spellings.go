package match

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file lets objects match whatever the case of their language tags, while a row still has each quad as it is stored.
//
// Where a variable is an object for the second time, or a constant has a tag, the object gets a slot of its own: a twin.
// Twins come after all other slots, and count in a solution's identity only where they are spelled otherwise than
// their originals. So a stored row without them means what it always has.

// twin is a slot that holds a term Equal to another slot's, or to a constant.
type twin struct {
	original int
	constant rdf.Term
}

// addTwins is called once all other slots have been given out.
func (q *Query) addTwins() {
	q.firstTwin = q.width
	isObject := make([]bool, q.width)
	add := func(t twin, identifies bool) int {
		q.twins, q.identifies, q.width = append(q.twins, t), append(q.identifies, identifies), q.width+1
		return q.width - 1
	}
	for i, p := range q.all {
		inMain, slot := i < len(q.main.patterns), &p.slots[source.Object]
		if p.inside != nil {
			slot = &p.inside[len(p.inside)-1].slot
		}
		p.spelling = fixed
		switch {
		case rdfterm.HasTag(p.Terms.O):
			p.spelling = add(twin{fixed, p.Terms.O}, false)
		case *slot == fixed:
		case isObject[*slot]:
			*slot = add(twin{original: *slot}, inMain)
		default:
			isObject[*slot] = true
		}
		p.findRepeats(q)
	}
}

// originalOf returns the slot itself unless it is the twin of another.
func (q *Query) originalOf(slot int) int {
	if slot >= q.firstTwin && q.twins[slot-q.firstTwin].original != fixed {
		return q.twins[slot-q.firstTwin].original
	}
	return slot
}

// holder returns a bound slot whose term the given slot must be Equal to, or fixed if there is none.
func (q *Query) holder(slot int, bound []bool) int {
	if slot == fixed || bound[slot] {
		return slot
	}
	original := q.originalOf(slot)
	if bound[original] {
		return original
	}
	for i, t := range q.twins {
		if t.original == original && bound[q.firstTwin+i] {
			return q.firstTwin + i
		}
	}
	return fixed
}

// in returns what the twin holds if it is spelled like its original.
func (t twin) in(row Row) rdf.Term {
	if t.original == fixed {
		return t.constant
	}
	return row[t.original]
}

// isTwinInMain reports whether a twin belongs to a pattern that every solution matches.
func (q *Query) isTwinInMain(slot int) bool {
	return q.identifies[slot] || slices.ContainsFunc(q.main.patterns, func(p *pattern) bool { return p.spelling == slot })
}

// of returns the anchor that a quad is found under, among those like a: with its tag folded, and rdfterm.Any where a has that.
func (a Anchor) of(q rdf.Quad) Anchor {
	q.O = rdfterm.Fold(rdfterm.Masked(q.O, a.Terms.O))
	return a.Shape.Of(q)
}
