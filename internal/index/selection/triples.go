package selection

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// tripleRanges tests an object against the thousands of patterns that a join inside triple terms may bring, without trying each.
// It lists them under one part that they know: the subject, or else the object, or else the predicate.
type tripleRanges map[rdf.Term][]source.Range

// newTripleRanges returns nil unless there are ranges, and each is a pattern of a triple term.
func newTripleRanges(ranges []source.Range) (byPart tripleRanges) {
	for _, r := range ranges {
		if r.Triple == "" {
			return nil
		}
		if byPart == nil {
			byPart = tripleRanges{}
		}
		part, p, o := r.Triple.Triple()
		if part == rdfterm.Any && rdfterm.IsGround(o) {
			part = rdfterm.Fold(o)
		} else if part == rdfterm.Any {
			part = p
		}
		byPart[part] = append(byPart[part], r)
	}
	return byPart
}

func (t tripleRanges) hold(object rdf.Term) bool {
	s, p, o := object.Triple()
	for _, part := range [...]rdf.Term{s, rdfterm.Fold(o), p, rdfterm.Any} {
		if slices.ContainsFunc(t[part], func(r source.Range) bool { return r.Matches(object) }) {
			return true
		}
	}
	return false
}

// seekTriple reports whether a key may have a wanted triple term, and skips ahead if not.
func (s *selector) seekTriple(key []byte) bool {
	next := s.seeker.Next(key)
	if next != nil {
		s.part.SkipTo(next)
	}
	return next == nil
}
