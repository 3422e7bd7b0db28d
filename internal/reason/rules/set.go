package rules

import "github.com/triplemesh/triplemesh/rdf"

// Facts is the triples that rules join with.
type Facts interface {
	// Match visits, once each, the triples that match one of some distinct patterns.
	// The patterns all bind the same positions.
	Match(patterns []Triple, visit func(Triple) error) error
	// Uses reports whether any triple has the predicate.
	Uses(predicate rdf.Term) (bool, error)
}

// shape has a bit for each position that a pattern binds.
type shape uint8

const (
	shapes         = 8
	predicateBound = 1 << 1
	allBound       = shapes - 1
)

func shapeOf(pattern Triple) (s shape) {
	for at, term := range pattern {
		if term != "" {
			s |= 1 << at
		}
	}
	return s
}

// of returns the pattern of this shape that a triple matches.
func (s shape) of(t Triple) Triple {
	for at := range t {
		if s>>at&1 == 0 {
			t[at] = ""
		}
	}
	return t
}

// Set is Facts in memory. The zero value is empty.
type Set struct {
	triples     []Triple
	has         map[Triple]struct{}
	byPredicate map[rdf.Term][]int32
	// indexes are made and extended only when a pattern needs them.
	indexes map[indexName]*index
}

// indexName has no predicate if the shape binds none.
type indexName struct {
	shape     shape
	predicate rdf.Term
}

type index struct {
	covered int
	places  map[Triple][]int32
}

// Add reports whether the triple is new. A Match under way may miss it.
func (s *Set) Add(t Triple) bool {
	if s.has == nil {
		s.has, s.byPredicate, s.indexes = map[Triple]struct{}{}, map[rdf.Term][]int32{}, map[indexName]*index{}
	}
	s.has[t] = (struct{}{})
	if len(s.has) == len(s.triples) {
		return false
	}
	s.byPredicate[t[1]] = append(s.byPredicate[t[1]], int32(len(s.triples)))
	s.triples = append(s.triples, t)
	return true
}

// Has reports whether the set holds the triple.
func (s *Set) Has(t Triple) bool {
	_, has := s.has[t]
	return has
}

// Triples returns the triples in the order they were added. The slice is the Set's own.
func (s *Set) Triples() []Triple { return s.triples }

// Uses implements Facts.
func (s *Set) Uses(predicate rdf.Term) (bool, error) { return len(s.byPredicate[predicate]) > 0, nil }

// Match implements Facts.
func (s *Set) Match(patterns []Triple, visit func(Triple) error) error {
	for _, pattern := range patterns {
		if shapeOf(pattern) == allBound {
			if s.Has(pattern) {
				if err := visit(pattern); err != nil {
					return err
				}
			}
			continue
		}
		for _, place := range s.placesOf(pattern) {
			if err := visit(s.triples[place]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Set) placesOf(pattern Triple) []int32 {
	name := indexName{shapeOf(pattern), pattern[1]}
	among, size := s.byPredicate[name.predicate], len(s.triples)
	if name.predicate != "" {
		size = len(among)
	}
	if name.shape == predicateBound || size == 0 {
		return among
	}
	x := s.indexes[name]
	if x == nil {
		x = &index{places: map[Triple][]int32{}}
		s.indexes[name] = x
	}
	for ; x.covered < size; x.covered++ {
		place := int32(x.covered)
		if name.predicate != "" {
			place = among[place]
		}
		key := name.shape.of(s.triples[place])
		x.places[key] = append(x.places[key], place)
	}
	return x.places[pattern]
}
