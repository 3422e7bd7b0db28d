// Package rdfterm holds what the store needs to know of terms beyond package rdf:
// the spellings of a language tag, and the terms inside a triple term.
package rdfterm

import (
	"iter"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// Reifies is the predicate that ties a reifier to its triple term.
const Reifies rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies>"

// IsRDF12 reports whether RDF 1.1 lacks the term: it is a triple term, or has a base direction.
func IsRDF12(t rdf.Term) bool {
	// This is asked of every object that is stored, so most are passed by a look at their end.
	if n := len(t); n > len("--ltr") && t[n-len("--ltr")] == '-' && t.Direction() != "" {
		return true
	}
	return t.Kind() == rdf.KindTriple
}

// Depth returns how many triple terms lie one inside the other. It is 0 for any other term.
func Depth(t rdf.Term) (depth int) {
	for ; t.Kind() == rdf.KindTriple; depth++ {
		_, _, t = t.Triple()
	}
	return depth
}

// Leaves yields the IRIs, blank nodes and literals inside a triple term from left to right, or else the term itself.
func Leaves(t rdf.Term) iter.Seq[rdf.Term] {
	return func(yield func(rdf.Term) bool) {
		for t := t; ; {
			if t.Kind() != rdf.KindTriple {
				yield(t)
				return
			}
			s, p, o := t.Triple()
			if !yield(s) || !yield(p) {
				return
			}
			t = o
		}
	}
}

// MapLeaves returns the term with each of its Leaves replaced.
func MapLeaves(t rdf.Term, replace func(rdf.Term) rdf.Term) rdf.Term {
	if t.Kind() != rdf.KindTriple {
		return replace(t)
	}
	s, p, o := t.Triple()
	return rdf.TripleTerm(replace(s), replace(p), MapLeaves(o, replace))
}

// HasBlank reports whether the term is a blank node, or holds one.
func HasBlank(t rdf.Term) bool {
	for leaf := range Leaves(t) {
		if leaf.Kind() == rdf.KindBlank {
			return true
		}
	}
	return false
}

// Triple returns the triple term of some valid terms, or "" if one is empty, stands where its kind cannot, or is nested too deep.
func Triple(s, p, o rdf.Term) rdf.Term {
	if s.Kind() != rdf.KindIRI && s.Kind() != rdf.KindBlank || p.Kind() != rdf.KindIRI || o == "" || Depth(o) >= lexical.MaxTripleDepth {
		return ""
	}
	return rdf.TripleTerm(s, p, o)
}

// AppendTriple appends a triple term as N-Triples and Turtle write it, with each of its Leaves written by appendLeaf.
func AppendTriple(dst []byte, t rdf.Term, appendLeaf func([]byte, rdf.Term) []byte) []byte {
	depth := 0
	for ; t.Kind() == rdf.KindTriple; depth++ {
		s, p, o := t.Triple()
		dst = append(appendLeaf(append(dst, lexical.TripleOpening...), s), ' ')
		dst, t = append(appendLeaf(dst, p), ' '), o
	}
	return append(appendLeaf(dst, t), strings.Repeat(lexical.TripleClosing, depth)...)
}
