package column

import (
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

// Builder makes a column of terms, which it keeps without copying. It gives one ID to most repeats of
// a term, without the cost of hashing them all. The zero value is ready to use.
type Builder struct {
	column Column
	last   ID
	// recent holds IDs by a few bytes of their terms.
	recent [64]ID
}

// Grow makes room for so many more rows.
func (b *Builder) Grow(rows int) {
	if b.column.Absent() {
		b.column.Dictionary = NewDictionary(min(rows, len(b.recent)))
	}
	b.column.IDs = slices.Grow(b.column.IDs, rows)
}

// Append adds a row, which the empty term leaves unbound.
func (b *Builder) Append(term rdf.Term) {
	if b.column.Absent() {
		b.Grow(1)
	}
	d := b.column.Dictionary
	if d.terms[b.last] != term {
		b.last = b.idOf(term)
	}
	b.column.IDs = append(b.column.IDs, b.last)
}

func (b *Builder) idOf(term rdf.Term) ID {
	n, d := len(term), b.column.Dictionary
	if n < 2 {
		return d.Add(term)
	}
	// An IRI differs at its end, and a literal at its start.
	recent := &b.recent[(n*31+int(term[1])*7+int(term[n/2])*3+int(term[n-2]))%len(b.recent)]
	if d.terms[*recent] != term {
		if len(d.terms) == cap(d.terms) && 2*len(d.terms) > len(b.column.IDs) {
			// Most rows have had a term of their own, so the rest will too.
			d.terms = slices.Grow(d.terms, cap(b.column.IDs)-len(b.column.IDs))
		}
		*recent = d.Add(term)
	}
	return *recent
}

// Column returns the rows so far, and starts afresh.
func (b *Builder) Column() Column {
	built := b.column
	*b = Builder{}
	return built
}

// Of returns a column with a row for each term.
func Of(terms ...rdf.Term) Column {
	var b Builder
	b.Grow(len(terms))
	for _, term := range terms {
		b.Append(term)
	}
	return b.Column()
}
