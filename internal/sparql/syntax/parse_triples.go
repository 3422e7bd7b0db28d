package syntax

import (
	"strconv"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// tripleRules says what a block of triples may hold.
type tripleRules struct {
	// name is for messages.
	name string
	// pattern allows paths, and turns blank nodes into variables.
	pattern bool
	// matched marks a template that also serves as a pattern.
	matched bool
	// stored marks triples that are stored as they stand.
	stored           bool
	noVars, noBlanks bool
}

var (
	graphPattern      = tripleRules{pattern: true, matched: true}
	constructTemplate = tripleRules{}
	constructWhere    = tripleRules{matched: true}
	insertTemplate    = tripleRules{}
	insertData        = tripleRules{name: "INSERT DATA", noVars: true, stored: true}
	deleteData        = tripleRules{name: "DELETE DATA", noVars: true, noBlanks: true}
	deleteTemplate    = tripleRules{name: "DELETE", noBlanks: true}
	deleteWhere       = tripleRules{name: "DELETE WHERE", noBlanks: true, matched: true}
)

type tripleBlock struct {
	rules    tripleRules
	triples  []Triple
	computed []computedTriple
}

func (p *parser) atTriples() bool {
	switch p.tok.kind {
	case tokenEnd, tokenLang:
		return false
	case tokenSymbol, tokenWord:
		return p.is("(") || p.is("[") || p.is("<<") || p.is("<<(") || p.is("TRUE") || p.is("FALSE")
	}
	return true
}

// triples takes subjects with their properties, and reports whether a dot followed the last.
func (p *parser) triples(b *tripleBlock) bool {
	for p.atTriples() {
		before := len(b.triples)
		subject := p.node(b)
		if standsAlone := len(b.triples) > before; !standsAlone || p.atVerb(b) {
			p.properties(b, subject)
		}
		if !p.accept(".") {
			return false
		}
	}
	return true
}

func (p *parser) template(rules tripleRules) []Triple {
	b := &tripleBlock{rules: rules}
	p.expect("{")
	p.triples(b)
	if !p.accept("}") {
		p.expected(`more of a triple, or "}"`)
	}
	return b.triples
}

func (p *parser) atVerb(b *tripleBlock) bool {
	return p.tok.kind == tokenVar || p.atIRI() || p.is("a") || b.rules.pattern && (p.is("^") || p.is("!") || p.is("("))
}

func (p *parser) properties(b *tripleBlock, subject Node) {
	for {
		t := Triple{S: subject}
		switch {
		case !p.atVerb(b):
			p.expected("a predicate")
		case p.tok.kind == tokenVar:
			t.P = p.node(b)
		case !b.rules.pattern:
			t.P.Term = p.link().IRI
		default:
			t.Path = p.path()
			if t.Path.Op == PathLink {
				t.P.Term, t.Path = t.Path.IRI, nil
			}
		}
		for more := true; more; more = p.accept(",") {
			start := p.tok.start
			t.O = p.node(b)
			p.addTriple(b, t, start)
			p.annotations(b, t)
		}
		if !p.is(";") {
			return
		}
		for p.is(";") {
			p.advance()
		}
		if !p.atVerb(b) {
			return
		}
	}
}

func (p *parser) addTriple(b *tripleBlock, t Triple, offset int) {
	p.expand(3 * nodeBytes)
	if b.rules.matched {
		p.countPattern()
	}
	if b.rules.stored {
		if t.S.Triple != nil || t.O.Triple != nil {
			p.failAt(offset, "this triple cannot be stored: the subject of a triple term must be an IRI or a blank node")
		}
		if err := (rdf.Quad{S: t.S.Term, P: t.P.Term, O: t.O.Term}).Validate(); err != nil {
			p.failAt(offset, "this triple cannot be stored: %v", err)
		}
	}
	p.noteIfComputed(b, t, offset)
	b.triples = append(b.triples, t)
}

// node takes a subject or an object, and adds the triples inside its brackets.
func (p *parser) node(b *tripleBlock) Node {
	switch {
	case p.tok.kind == tokenVar:
		p.checkVarAllowed(b.rules)
		return Node{Var: p.variable()}
	case p.tok.kind == tokenBlank:
		return p.labelledBlank(b)
	case p.is("["):
		blank := p.anonymousBlank(b)
		p.open("[")
		if !p.is("]") {
			p.properties(b, blank)
		}
		p.close("]")
		return blank
	case p.is("("):
		return p.collection(b)
	case p.is("<<("):
		return p.tripleTerm(b)
	case p.is("<<"):
		return p.reifiedTriple(b)
	}
	term := p.constant()
	if term == "" {
		p.expected("a variable, an IRI, a literal or a blank node")
	}
	return Node{Term: term}
}

func (p *parser) checkVarAllowed(rules tripleRules) {
	if rules.noVars && p.tok.kind == tokenVar {
		p.failAt(p.tok.start, "%s cannot hold variables; expected an IRI or a literal", rules.name)
	}
}

func (p *parser) collection(b *tripleBlock) Node {
	p.open("(")
	head := Node{Term: rdfNil}
	if !p.is(")") {
		head = p.anonymousBlank(b)
	}
	for cell := head; !p.is(")"); {
		start := p.tok.start
		p.addTriple(b, Triple{S: cell, P: Node{Term: rdfFirst}, O: p.node(b)}, start)
		rest := Node{Term: rdfNil}
		if !p.is(")") {
			rest = p.anonymousBlank(b)
		}
		p.addTriple(b, Triple{S: cell, P: Node{Term: rdfRest}, O: rest}, start)
		cell = rest
	}
	p.close(")")
	return head
}

// anonymousPrefix starts the labels made for [] and lists. A written label that
// starts with it gets it once more, so the two never meet.
const anonymousPrefix = "anon"

func (p *parser) anonymousBlank(b *tripleBlock) Node {
	p.anonymous++
	return p.blank(b, anonymousPrefix+strconv.Itoa(p.anonymous))
}

func (p *parser) labelledBlank(b *tripleBlock) Node {
	label := p.tok.text
	if b.rules.pattern || b.rules.stored {
		if scope, used := p.blankScopes[label]; used && scope != p.blankScope {
			p.failAt(p.tok.start, "_:%.40s is already used in another basic graph pattern or operation; expected a new label", label)
		}
		if p.blankScopes == nil {
			p.blankScopes = map[string]int{}
		}
		p.blankScopes[label] = p.blankScope
	}
	if strings.HasPrefix(label, anonymousPrefix) {
		label = anonymousPrefix + label
	}
	node := p.blank(b, label)
	p.advance()
	return node
}

func (p *parser) blank(b *tripleBlock, label string) Node {
	if b.rules.noBlanks {
		p.failAt(p.tok.start, "%s cannot hold blank nodes; match them with a variable instead", b.rules.name)
	}
	if b.rules.pattern {
		return Node{Var: Var(rdf.Blank(label))}
	}
	return Node{Term: rdf.Blank(label)}
}
