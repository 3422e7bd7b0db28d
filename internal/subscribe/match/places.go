package match

import (
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// Place is where the quads lie that a pattern can add to a solution.
type Place struct {
	Anchor
	// Objects, unless nil, are ranges of which the filters need the object to lie in one.
	Objects []source.Range
}

// rangeWeight is what a range adds to a Place's Selectivity: a little less than a constant would.
const rangeWeight = 3

// Selectivity is as for an Anchor.
func (p Place) Selectivity() int {
	if p.Objects != nil {
		return p.Anchor.Selectivity() + rangeWeight
	}
	return p.Anchor.Selectivity()
}

// Places returns those of the patterns that every solution matches.
func (q *Query) Places() []Place { return q.placesOf(q.main.patterns) }

// AllPlaces returns those of every pattern whose matches can change the solutions.
func (q *Query) AllPlaces() []Place { return q.placesOf(q.all) }

func (q *Query) placesOf(patterns []*pattern) (places []Place) {
	for i, p := range patterns {
		place := Place{Anchor: p.Anchor}
		switch {
		case p.spelling != fixed:
			// Keys spell an object as it was written.
			place.Anchor = (p.Shape &^ (1 << source.Object)).Of(p.Terms)
		case i < len(q.main.patterns) && !p.Shape.Has(source.Object):
			place.Objects = q.rangesOf(q.originalOf(p.slots[source.Object]))
		}
		if !slices.ContainsFunc(places, func(other Place) bool {
			return other.Anchor == place.Anchor && slices.Equal(other.Objects, place.Objects)
		}) {
			places = append(places, place)
		}
	}
	return places
}

// rangesOf returns what the main group's filters say about the term in a slot.
func (q *Query) rangesOf(slot int) []source.Range {
	var filters []syntax.Expr
	var names []syntax.Var
	for _, f := range q.main.filters {
		for _, name := range slices.Sorted(maps.Keys(f.scope)) {
			if f.scope[name] == slot {
				filters, names = append(filters, f.expr), append(names, name)
			}
		}
	}
	return plan.RangesOf(filters, names)
}
