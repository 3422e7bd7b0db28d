// Package cue describes what a secondary index files a quad under, and what a read asks it for.
//
// A cue is a short text that follows from a quad's object: a word of a string, or a cell of the map that a geometry lies in.
// A read states what cues its objects must have. That is only ever a necessary condition, and the reader tests what it gets.
package cue

import (
	"slices"
	"strings"
)

// Kind is a way to derive cues. The numbers are part of the wire format.
type Kind uint8

const (
	// Words are those of package fulltext.
	Words Kind = iota
	// Cells are those of package geometry.
	Cells
	// Kinds is their number.
	Kinds
)

// MaxBytes is the length at which a cue is cut off.
const MaxBytes = 48

// Cut returns as much of a text as a cue keeps.
func Cut(text string) string { return text[:min(len(text), MaxBytes)] }

// Fit says where a Pattern's text stands in a cue. The numbers are part of the wire format.
type Fit uint8

// The fits, from the narrowest to the widest.
const (
	Exact Fit = iota
	Prefix
	Infix
)

// Pattern stands for some cues.
type Pattern struct {
	Fit  Fit
	Text string
}

func (p Pattern) String() string {
	return [...]string{Exact: p.Text, Prefix: p.Text + "*", Infix: "*" + p.Text + "*"}[p.Fit]
}

// Clause is alternatives. An object meets it if one of its cues fits one of them.
type Clause []Pattern

// Widest returns the widest of the clause's fits.
func (c Clause) Widest() (fit Fit) {
	for _, p := range c {
		fit = max(fit, p.Fit)
	}
	return fit
}

// Shortest returns the length of the clause's shortest text.
func (c Clause) Shortest() int {
	shortest := MaxBytes
	for _, p := range c {
		shortest = min(shortest, len(p.Text))
	}
	return shortest
}

// CompareClauses puts first the clause that fewer objects are likely to meet.
func CompareClauses(a, b Clause) int {
	if aInfix, bInfix := a.Widest() == Infix, b.Widest() == Infix; aInfix != bInfix {
		return int(a.Widest()) - int(b.Widest())
	}
	return b.Shortest() - a.Shortest()
}

// Matcher tests cues against a clause of any size. It is safe for concurrent use.
type Matcher struct {
	exact, prefixes map[string]bool
	// lengths are those of the prefixes.
	lengths []int
	infixes []string
}

// NewMatcher prepares a clause.
func NewMatcher(c Clause) *Matcher {
	m := &Matcher{exact: map[string]bool{}, prefixes: map[string]bool{}}
	for _, p := range c {
		switch text := Cut(p.Text); p.Fit {
		case Exact:
			m.exact[text] = true
		case Prefix:
			m.prefixes[text] = true
			if !slices.Contains(m.lengths, len(text)) {
				m.lengths = append(m.lengths, len(text))
			}
		default:
			m.infixes = append(m.infixes, text)
		}
	}
	return m
}

// Fits reports whether a cue fits one of the patterns. One that may have been cut off fits every Infix.
func (m *Matcher) Fits(cue string) bool {
	return m.exact[cue] ||
		slices.ContainsFunc(m.lengths, func(n int) bool { return n <= len(cue) && m.prefixes[cue[:n]] }) ||
		slices.ContainsFunc(m.infixes, func(text string) bool { return len(cue) >= MaxBytes || strings.Contains(cue, text) })
}

// Either returns clauses that an object meets if it meets all those of one alternative. There are none if an alternative has none.
func Either(alternatives ...[]Clause) []Clause {
	if len(alternatives) == 1 {
		return alternatives[0]
	}
	var union Clause
	for _, clauses := range alternatives {
		if len(clauses) == 0 {
			return nil
		}
		union = append(union, slices.MinFunc(clauses, CompareClauses)...)
	}
	return []Clause{union}
}
