package rdfterm

import (
	"cmp"

	"github.com/triplemesh/triplemesh/rdf"
)

// Any stands for any term in a triple term that serves as a pattern, such as <<( <x:s> ? ? )>>.
const Any rdf.Term = "?"

// Fits reports whether a term is Equal to a pattern, but for the places where that has Any.
func Fits(t, pattern rdf.Term) bool {
	for pattern.Kind() == rdf.KindTriple {
		wantedS, wantedP, wantedO := pattern.Triple()
		s, p, o := t.Triple()
		if o == "" || wantedS != Any && wantedS != s || wantedP != Any && wantedP != p {
			return false
		}
		t, pattern = o, wantedO
	}
	return pattern == Any || pattern.Equal(t)
}

// IsGround reports whether a pattern has no Any.
func IsGround(pattern rdf.Term) bool {
	for leaf := range Leaves(pattern) {
		if leaf == Any {
			return false
		}
	}
	return true
}

// PatternOf returns the pattern with some parts: the subject and predicate of each level from the outermost, and then the
// innermost object. An empty part becomes Any. The pattern is empty if a part cannot stand in its place.
func PatternOf(parts []rdf.Term) rdf.Term {
	pattern := cmp.Or(parts[len(parts)-1], Any)
	for i := len(parts) - 3; i >= 0; i -= 2 {
		s, p := parts[i], parts[i+1]
		if s != "" && s.Kind() != rdf.KindIRI && s.Kind() != rdf.KindBlank || p != "" && p.Kind() != rdf.KindIRI {
			return ""
		}
		pattern = rdf.TripleTerm(cmp.Or(s, Any), cmp.Or(p, Any), pattern)
	}
	return pattern
}

// AppendParts appends so many parts of a triple term, in the order of PatternOf.
func AppendParts(dst []rdf.Term, t rdf.Term, parts int) []rdf.Term {
	for ; parts > 1; parts -= 2 {
		s, p, o := t.Triple()
		dst, t = append(dst, s, p), o
	}
	return append(dst, t)
}

// Masked returns a term with Any in the places where a pattern has it.
func Masked(t, pattern rdf.Term) rdf.Term {
	if pattern == Any {
		return Any
	}
	if pattern.Kind() != rdf.KindTriple || t.Kind() != rdf.KindTriple {
		return t
	}
	wantedS, wantedP, wantedO := pattern.Triple()
	s, p, o := t.Triple()
	return rdf.TripleTerm(Masked(s, wantedS), Masked(p, wantedP), Masked(o, wantedO))
}
