package sparqltest

import (
	"errors"
	"regexp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file deals with requests in which a variable has met two spellings of one language tag. It may take either,
// so their answers are compared with the tags folded.

var errEitherSpelling = errors.New("the answer depends on which spelling a variable takes")

// tellsSpellingsApart finds what treats two spellings as two terms: sets, groups, slices of an order, and closures.
var tellsSpellingsApart = regexp.MustCompile(`DISTINCT|GROUP BY|LIMIT|[*+?]\)|\?/`)

// equal is rdf.Term.Equal, and notes if the terms are spelled differently.
func (n naive) equal(a, b rdf.Term) bool {
	if a != b && a.Equal(b) {
		*n.respelled = true
	}
	return a.Equal(b)
}

// verdict returns why the evaluation of a request cannot be compared, or nil.
func (n naive) verdict(text string) error {
	if *n.err == nil && *n.respelled && tellsSpellingsApart.MatchString(text) {
		return errEitherSpelling
	}
	return *n.err
}

func foldedQuads(quads []rdf.Quad) []rdf.Quad {
	quads = slices.Clone(quads)
	for i := range quads {
		quads[i].O = rdfterm.Fold(quads[i].O)
	}
	return unique(quads)
}

func foldSolutions(solutions []solution) {
	for _, s := range solutions {
		for v, t := range s {
			s[v] = rdfterm.Fold(t)
		}
	}
}

func (a *answer) fold() {
	a.graph = foldedQuads(a.graph)
	for _, row := range a.Rows {
		for i, t := range row {
			row[i] = rdfterm.Fold(t)
		}
	}
}
