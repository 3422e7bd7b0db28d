// Package column is the form in which solutions pass between operators: columns of small integers.
//
// A column is a slice of IDs and the dictionary that spells them. There is no dictionary for the
// whole query, so a stream of batches needs no memory, and IDs of two dictionaries say nothing
// about each other. An operator that compares terms interns them into a dictionary of its own,
// and translates once for each distinct ID that it meets.
//
// Columns and batches are immutable once they are passed on, so anyone may keep or share them.
// A dictionary only ever grows, and its owner adds to it only while nobody else is reading.
package column

import (
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

// ID numbers a term within one Dictionary.
type ID = uint32

// Unbound is the ID of no term, in every dictionary.
const Unbound ID = 0

// The sizes of a term without its text, and of an ID.
const termBytes, idBytes = 16, 4

// Dictionary spells IDs. It may hold a term twice, so different IDs need not be different terms.
type Dictionary struct{ terms []rdf.Term }

// NewDictionary returns an empty dictionary with room for so many terms.
func NewDictionary(room int) *Dictionary { return &Dictionary{make([]rdf.Term, 1, 1+room)} }

// Add gives the term the next ID, counting from 1. The empty term is Unbound.
func (d *Dictionary) Add(term rdf.Term) ID {
	if term == "" {
		return Unbound
	}
	if len(d.terms) == cap(d.terms) {
		d.terms = slices.Grow(d.terms, len(d.terms))
	}
	d.terms = append(d.terms, term)
	return ID(len(d.terms) - 1)
}

// Term returns the term with an ID, which is empty for Unbound.
func (d *Dictionary) Term(id ID) rdf.Term { return d.terms[id] }

// Len returns the number of IDs, Unbound included.
func (d *Dictionary) Len() int { return len(d.terms) }

// Column holds a term, or none, for each row. The zero Column is absent: it is unbound in any number of rows.
type Column struct {
	IDs        []ID
	Dictionary *Dictionary
}

// Constant returns a column with one term in every row.
func Constant(term rdf.Term, rows int) Column {
	if term == "" {
		return Column{}
	}
	return Column{slices.Repeat([]ID{1}, rows), &Dictionary{[]rdf.Term{"", term}}}
}

// Absent reports whether this is the zero Column.
func (c Column) Absent() bool { return c.Dictionary == nil }

// Bound reports whether a row has a term.
func (c Column) Bound(row int) bool { return !c.Absent() && c.IDs[row] != Unbound }

// Full reports whether every row has a term.
func (c Column) Full() bool { return !c.Absent() && !slices.Contains(c.IDs, Unbound) }

// Term returns a row's term, which is empty if it is unbound.
func (c Column) Term(row int) rdf.Term {
	if c.Absent() {
		return ""
	}
	return c.Dictionary.terms[c.IDs[row]]
}

// Take returns the listed rows, which may repeat.
func (c Column) Take(rows []int32) Column {
	if c.Absent() {
		return c
	}
	ids := make([]ID, len(rows))
	for i, row := range rows {
		ids[i] = c.IDs[row]
	}
	return Column{ids, c.Dictionary}
}

// Slice returns the rows from one up to another.
func (c Column) Slice(from, to int) Column {
	if c.Absent() {
		return c
	}
	return Column{c.IDs[from:to:to], c.Dictionary}
}
