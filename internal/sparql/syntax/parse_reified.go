package syntax

import (
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file parses what SPARQL 1.2 has for triples about triples: triple terms, reified triples and annotations.

// tripleNode returns the node for a triple term: a term if its parts are terms that fit their places, or else a pattern.
func (p *parser) tripleNode(t Triple, offset int) Node {
	depth := rdfterm.Depth(t.O.Term)
	for inner := t.O.Triple; inner != nil; inner = inner.O.Triple {
		depth += 1 + rdfterm.Depth(inner.O.Term)
	}
	if depth >= lexical.MaxTripleDepth {
		p.failAt(offset, "triple terms are nested deeper than the limit of %d", lexical.MaxTripleDepth)
	}
	p.expand(3*nodeBytes + len(t.S.Term) + len(t.P.Term) + len(t.O.Term))
	if term := rdfterm.Triple(t.S.Term, t.P.Term, t.O.Term); term != "" {
		return Node{Term: term}
	}
	return Node{Triple: &t}
}

// tripleTerm takes <<( s p o )>> in a pattern or a template.
func (p *parser) tripleTerm(b *tripleBlock) Node {
	start := p.tok.start
	p.open("<<(")
	t := p.quotedTriple(b, false)
	p.close(")>>")
	return p.tripleNode(t, start)
}

// reifiedTriple takes << s p o ~ reifier >>, and returns the reifier.
func (p *parser) reifiedTriple(b *tripleBlock) Node {
	start := p.tok.start
	p.open("<<")
	t := p.quotedTriple(b, true)
	reifier := p.reifier(b, p.tripleNode(t, start), start)
	p.close(">>")
	return reifier
}

// quotedTriple takes three nodes. mayReify allows reified triples among them.
func (p *parser) quotedTriple(b *tripleBlock, mayReify bool) (t Triple) {
	t.S = p.quotedNode(b, mayReify)
	if p.tok.kind == tokenVar {
		t.P = p.node(b)
	} else {
		t.P.Term = p.link().IRI
	}
	t.O = p.quotedNode(b, mayReify)
	return t
}

func (p *parser) quotedNode(b *tripleBlock, mayReify bool) Node {
	switch {
	case p.is("(") || p.is("<<") && !mayReify:
		p.expected("a variable, an IRI, a literal, a blank node or a triple term")
	case p.is("["):
		blank := p.anonymousBlank(b)
		p.advance()
		p.expect("]")
		return blank
	}
	return p.node(b)
}

// reifier takes "~" and a name, and adds that it reifies a triple term. Where either is missing, it is a new blank node.
func (p *parser) reifier(b *tripleBlock, triple Node, offset int) (reifier Node) {
	switch {
	case p.accept("~") && (p.tok.kind == tokenVar || p.tok.kind == tokenBlank || p.atIRI() || p.is("[")):
		reifier = p.quotedNode(b, false)
	case b.rules.noBlanks:
		p.failAt(p.tok.start, "%s cannot hold a reifier without a name, which is a blank node; name it with ~", b.rules.name)
	default:
		reifier = p.anonymousBlank(b)
	}
	p.addTriple(b, Triple{S: reifier, P: Node{Term: rdfterm.Reifies}, O: triple}, offset)
	return reifier
}

// annotations takes the reifiers and {| blocks |} after an object. A block describes the reifier just before it, or a new one.
func (p *parser) annotations(b *tripleBlock, t Triple) {
	for p.is("~") || p.is("{|") {
		start := p.tok.start
		if t.Path != nil {
			p.failAt(start, "only a triple can be annotated, and this one has a path as its predicate")
		}
		reifier := p.reifier(b, p.tripleNode(t, start), start)
		if p.is("{|") {
			p.open("{|")
			p.properties(b, reifier)
			p.close("|}")
		}
	}
}

// tripleExpression takes <<( s p o )>> in an expression, where it is short for TRIPLE(s, p, o). It is a Const if its parts are.
func (p *parser) tripleExpression() Expr {
	start := p.tok.start
	p.open("<<(")
	part := func(n Node) Expr {
		if n.Var != "" {
			return n.Var
		}
		return Const{Term: n.Term}
	}
	args := []Expr{part(p.varOrIRI()), Const{Term: rdfType}, nil}
	if !p.accept("a") {
		args[1] = part(p.varOrIRI())
	}
	if p.is("<<(") {
		args[2] = p.tripleExpression()
	} else if p.tok.kind == tokenVar {
		args[2] = p.variable()
	} else if term := p.constant(); term != "" {
		args[2] = Const{Term: term}
	} else {
		p.expected("a variable, an IRI, a literal or a triple term")
	}
	p.close(")>>")
	var terms [3]Node
	for i, arg := range args {
		c, _ := arg.(Const)
		terms[i].Term = c.Term
	}
	if term := p.tripleNode(Triple{S: terms[0], P: terms[1], O: terms[2]}, start).Term; term != "" {
		return Const{Term: term}
	}
	return &Call{Op: "TRIPLE", Args: args}
}

// tripleValue takes a triple term in VALUES.
func (p *parser) tripleValue() rdf.Term {
	start := p.tok.start
	c, isConst := p.tripleExpression().(Const)
	if !isConst {
		p.failAt(start, "a triple term in VALUES cannot hold variables")
	}
	return c.Term
}
