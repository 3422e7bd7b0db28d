package shacl

import (
	"cmp"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// set is distinct terms in order. The case of a language tag makes no difference.
// Sets are shared, so none is changed once it is made.
type set []rdf.Term

func compareFolded(a, b rdf.Term) int { return cmp.Compare(rdfterm.Fold(a), rdfterm.Fold(b)) }

// setOf makes a set in the memory of the slice.
func setOf(terms []rdf.Term) set {
	slices.SortFunc(terms, func(a, b rdf.Term) int {
		if order := compareFolded(a, b); order != 0 {
			return order
		}
		return cmp.Compare(a, b)
	})
	return slices.CompactFunc(terms, rdf.Term.Equal)
}

func union(sets ...set) set { return setOf(slices.Concat(sets...)) }

func (s set) has(t rdf.Term) bool {
	_, found := slices.BinarySearchFunc(s, t, compareFolded)
	return found
}

// where returns the members for which keep holds.
func (s set) where(keep func(rdf.Term) bool) (kept set) {
	for _, t := range s {
		if keep(t) {
			kept = append(kept, t)
		}
	}
	return kept
}

// clone parts a term from the batch whose text it shares.
func clone(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }

func canBeSubject(t rdf.Term) bool { return t.Kind() == rdf.KindIRI || t.Kind() == rdf.KindBlank }
