package rdfterm

import "github.com/triplemesh/triplemesh/rdf"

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
