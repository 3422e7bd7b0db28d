package match

import (
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the patterns whose object is a triple term with variables. The whole term has a slot, and so has each variable in it.

// part is a term or a slot inside a triple term, in the order of rdfterm.PatternOf.
type part struct {
	term rdf.Term
	slot int
}

// quoted compiles the triple terms with variables in a pattern.
func (c *compiler) quoted(p *pattern, t syntax.Triple, in setting) {
	if t.O.Triple != nil {
		for _, n := range t.O.Triple.Parts() {
			// What is neither a variable nor a term is a triple term as a subject. The empty literal is as impossible there.
			inner := part{term: n.Term, slot: fixed}
			if n.Var != "" {
				inner.slot = c.slotOf(n.Var, in)
			} else if n.Term == "" {
				inner.term = rdf.Literal("")
			}
			p.inside = append(p.inside, inner)
		}
		p.fits = p.insidePattern(func(int) rdf.Term { return "" })
	}
	p.never = p.never || t.S.Triple != nil || p.inside != nil && p.fits == ""
}

// insidePattern is rdfterm.PatternOf the parts, given the term in each slot or "".
func (p *pattern) insidePattern(termIn func(slot int) rdf.Term) rdf.Term {
	parts := make([]rdf.Term, len(p.inside))
	for i, inner := range p.inside {
		parts[i] = inner.term
		if inner.slot != fixed {
			parts[i] = termIn(inner.slot)
		}
	}
	return rdfterm.PatternOf(parts)
}
