package rdfio

import "github.com/triplemesh/triplemesh/internal/format/rdfterm"

// This file reads the triples about triples of Turtle and TriG: triple terms, reified triples and annotations.

// tripleTerm reads <<( s p o )>>.
func (p *turtleParser) tripleTerm() (node, error) {
	triple, err := p.quotedTriple(false)
	if err != nil {
		return node{}, err
	}
	return triple, p.ascend(tokenTermClose, `")>>"`)
}

// reifiedTriple reads << s p o ~ reifier >>, and returns the reifier.
func (p *turtleParser) reifiedTriple() (node, error) {
	triple, err := p.quotedTriple(true)
	if err != nil {
		return node{}, err
	}
	reifier, err := p.reifier()
	if err == nil {
		err = p.ascend(tokenReifiedClose, `"~" or ">>"`)
	}
	if err != nil {
		return node{}, err
	}
	return reifier, p.reify(reifier, triple)
}

func (p *turtleParser) reify(reifier, triple node) error {
	return p.out.add(reifier, node{term: rdfterm.Reifies}, triple, p.graph)
}

// quotedTriple reads an opening bracket and three terms. mayReify allows reified triples among them.
func (p *turtleParser) quotedTriple(mayReify bool) (node, error) {
	if err := p.descend(); err != nil {
		return node{}, err
	}
	subject, err := p.quotedResource(mayReify, "an IRI or a blank node as the subject")
	if err != nil {
		return node{}, err
	}
	predicate, err := p.predicate()
	if err != nil {
		return node{}, err
	}
	var object node
	if p.kind == '[' || p.kind == '(' || p.kind == tokenReifiedOpen {
		object, err = p.quotedResource(mayReify, "an IRI, a blank node, a literal or a triple term as the object")
	} else {
		object, err = p.object()
	}
	if err != nil {
		return node{}, err
	}
	return p.out.triple(subject, predicate, object), nil
}

// quotedResource reads an IRI, a blank node without properties or, if allowed, a reified triple.
func (p *turtleParser) quotedResource(mayReify bool, what string) (node, error) {
	if n, ok := p.resource(); ok {
		return n, nil
	}
	switch {
	case p.kind == '[':
		return p.anonymous()
	case p.kind == tokenReifiedOpen && mayReify:
		return p.reifiedTriple()
	default:
		return node{}, p.expected(what)
	}
}

// anonymous reads [].
func (p *turtleParser) anonymous() (node, error) {
	p.next()
	if err := p.consume(']'); err != nil {
		return node{}, err
	}
	return p.out.fresh(), nil
}

// reifier reads "~" and a name. Where either is missing, the reifier is a new blank node.
func (p *turtleParser) reifier() (node, error) {
	if p.kind == '~' {
		p.next()
		if n, ok := p.resource(); ok {
			return n, nil
		}
		if p.kind == '[' {
			return p.anonymous()
		}
	}
	return p.out.fresh(), nil
}

func (p *turtleParser) atAnnotation() bool { return p.kind == '~' || p.kind == tokenBlockOpen }

// annotations reads the reifiers and {| blocks |} that follow an object. A block describes the reifier just before it, or a new one.
func (p *turtleParser) annotations(triple node) error {
	for p.atAnnotation() {
		reifier, err := p.reifier()
		if err == nil {
			err = p.reify(reifier, triple)
		}
		if err == nil && p.kind == tokenBlockOpen {
			err = p.annotationBlock(reifier)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *turtleParser) annotationBlock(reifier node) error {
	if err := p.descend(); err != nil {
		return err
	}
	if err := p.properties(reifier, tokenBlockClose); err != nil {
		return err
	}
	return p.ascend(tokenBlockClose, `"|}"`)
}

// ascend moves past a closing bracket.
func (p *turtleParser) ascend(closer tokenKind, what string) error {
	if p.kind != closer {
		return p.expected(what)
	}
	p.depth--
	p.next()
	return nil
}
