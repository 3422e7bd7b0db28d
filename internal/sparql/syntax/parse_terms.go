package syntax

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	rdfType  rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
	rdfFirst rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#first>"
	rdfRest  rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#rest>"
	rdfNil   rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#nil>"
)

func (p *parser) prologue() {
	for {
		switch {
		case p.accept("BASE"):
			p.base = p.bracketedIRI()
		case p.accept("VERSION"):
			// Any version is read as the latest.
			if written := p.text[p.tok.start:p.tok.end]; p.tok.kind != tokenString || len(written) > 2 && written[1] == written[0] {
				p.expected(`a version in quotes, such as "1.2"`)
			}
			p.isSPARQL12 = true
			p.advance()
		case p.accept("PREFIX"):
			name, local, _ := strings.Cut(p.tok.text, ":")
			if p.tok.kind != tokenPrefixed || local != "" {
				p.expected(`a prefix name that ends in ":"`)
			}
			p.advance()
			p.prefixes[name] = p.bracketedIRI()
		default:
			return
		}
	}
}

func (p *parser) bracketedIRI() string {
	if p.tok.kind != tokenIRI {
		p.expected("an IRI in angle brackets")
	}
	written := p.advance().text
	resolved, err := iri.Resolve(p.base, written)
	if err != nil {
		// There is no absolute base. The IRI matches nothing, and cannot be stored.
		return written
	}
	if resolved != written {
		// All of the base counts, since all of it was read.
		p.expand(len(p.base))
	}
	return resolved
}

func (p *parser) atIRI() bool { return p.tok.kind == tokenIRI || p.tok.kind == tokenPrefixed }

func (p *parser) iri() rdf.Term {
	if p.tok.kind == tokenIRI {
		return rdf.IRI(p.bracketedIRI())
	}
	if p.tok.kind != tokenPrefixed {
		p.expected("an IRI")
	}
	name, local, _ := strings.Cut(p.tok.text, ":")
	namespace, ok := p.prefixes[name]
	if !ok {
		namespace, ok = p.predeclared[name]
		if !ok {
			p.failAt(p.tok.start, "the prefix %.40q is not declared; expected PREFIX %.40s: <…> before it", name+":", name)
		}
		p.prefixes[name] = namespace
	}
	p.expand(len(namespace))
	p.advance()
	return rdf.Term("<" + namespace + local + ">")
}

func (p *parser) variable() Var {
	if p.tok.kind != tokenVar {
		p.expected("a variable")
	}
	return Var(p.advance().text)
}

func (p *parser) varOrIRI() Node {
	if p.tok.kind == tokenVar {
		return Node{Var: p.variable()}
	}
	if !p.atIRI() {
		p.expected("a variable or an IRI")
	}
	return Node{Term: p.iri()}
}

// constant takes an IRI or a literal, and returns "" if the token starts neither.
func (p *parser) constant() rdf.Term {
	switch p.tok.kind {
	case tokenIRI, tokenPrefixed:
		return p.iri()
	case tokenNumber:
		_, datatype := lexical.Number(p.tok.text)
		return rdf.TypedLiteral(p.advance().text, rdf.Term(datatype))
	case tokenString:
		text := p.advance().text
		if p.tok.kind == tokenLang {
			tag, direction := lexical.CutDirection(p.advance().text)
			return rdf.DirLangLiteral(text, tag, direction)
		}
		if p.accept("^^") {
			return rdf.TypedLiteral(text, p.iri())
		}
		return rdf.Literal(text)
	}
	if p.is("TRUE") || p.is("FALSE") {
		return rdf.TypedLiteral(strings.ToLower(p.advance().text), lexical.Boolean)
	}
	return ""
}
