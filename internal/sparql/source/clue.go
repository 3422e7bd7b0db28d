package source

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxClauses is how many clauses a Clue keeps. Leaving one out only lets more objects through.
const maxClauses = 8

// Clue restricts an object by its cues, so that a secondary index can serve a scan. It never changes, and is safe for concurrent use.
type Clue struct {
	Kind cue.Kind
	// Clauses must all be met. The likeliest to be rare comes first.
	Clauses []cue.Clause
	// OrNoString lets every object through that is no string.
	OrNoString bool

	matchers []*cue.Matcher
}

// NewClue returns nil if there are no clauses.
func NewClue(kind cue.Kind, clauses []cue.Clause, orNoString bool) *Clue {
	if len(clauses) == 0 {
		return nil
	}
	clauses = slices.CompactFunc(slices.SortedStableFunc(slices.Values(clauses), cue.CompareClauses), slices.Equal)
	return ClueInOrder(kind, clauses[:min(len(clauses), maxClauses)], orNoString)
}

// ClueInOrder is NewClue for some clauses that are to stay as they are.
func ClueInOrder(kind cue.Kind, clauses []cue.Clause, orNoString bool) *Clue {
	c := &Clue{Kind: kind, Clauses: clauses, OrNoString: orNoString}
	for _, clause := range clauses {
		c.matchers = append(c.matchers, cue.NewMatcher(clause))
	}
	return c
}

// IsString reports whether a term is a literal whose words can be searched: one of xsd:string, or with a language tag.
func IsString(t rdf.Term) bool {
	_, datatype := xsd.Split(t)
	return datatype == xsd.String || datatype == xsd.LangString
}

// Cues returns those of one kind that a quad has, in order and each once.
func Cues(kind cue.Kind, predicate, object rdf.Term) []string {
	switch {
	case kind == cue.Cells:
		return geometry.Cues(predicate, object)
	case IsString(object):
		return fulltext.Cues(object.Value())
	}
	return nil
}

// Admits reports whether a quad meets the clue.
func (c *Clue) Admits(predicate, object rdf.Term) bool {
	if c.OrNoString && !IsString(object) {
		return true
	}
	_, admitted := c.Lead(predicate, object)
	return admitted
}

// Lead returns the first of a quad's cues that fits the first clause, if its cues meet all the clauses.
func (c *Clue) Lead(predicate, object rdf.Term) (lead string, admitted bool) {
	cues := Cues(c.Kind, predicate, object)
	for _, m := range slices.Backward(c.matchers) {
		at := slices.IndexFunc(cues, m.Fits)
		if at < 0 {
			return "", false
		}
		lead = cues[at]
	}
	return lead, true
}

// String spells the clue in full.
func (c *Clue) String() string {
	clauses := make([]string, len(c.Clauses))
	for i, clause := range c.Clauses {
		clauses[i] = strings.Trim(fmt.Sprint(clause), "[]")
	}
	text := [cue.Kinds]string{cue.Words: "words ", cue.Cells: "cells "}[c.Kind] + strings.Join(clauses, " and ")
	if c.OrNoString {
		text += ", or no string"
	}
	return text
}
