package rdfio

import "github.com/triplemesh/triplemesh/internal/format/lexical"

// lineParser reads N-Triples or N-Quads.
type lineParser struct {
	termReader
	format Format
}

func parseLines(in *window, out *sink, format Format) error {
	p := lineParser{termReader{lexer: lexer{window: in, keepLines: true}, out: out}, format}
	for p.next(); p.kind != tokenEnd; p.next() {
		if p.kind == tokenLineEnd {
			continue
		}
		if err := p.statement(); err != nil {
			fault, err := out.skippable(err)
			if err == nil {
				err = out.skip(fault)
			}
			if err != nil {
				return err
			}
			p.skipLine()
		}
	}
	return in.err
}

// statement reads a line, and stops at its end.
func (p *lineParser) statement() error {
	if p.isKeyword("VERSION") {
		if err := p.version(); err != nil {
			return err
		}
		return p.lineEnd()
	}
	var triple [3]node
	var graph node
	if err := p.terms(&triple, 0); err != nil {
		return err
	}
	if p.atResource() {
		if p.format == NTriples {
			return p.errorHere(`expected ".", found a fourth term; if it names a graph, set the format to N-Quads`)
		}
		graph = p.resource()
	}
	if p.kind != '.' {
		return p.unexpected(`"."`)
	}
	p.next()
	if err := p.lineEnd(); err != nil {
		return err
	}
	return p.out.add(triple[0], triple[1], triple[2], graph)
}

func (p *lineParser) lineEnd() error {
	if p.kind != tokenLineEnd && p.kind != tokenEnd {
		return p.unexpected("the end of the line")
	}
	return nil
}

// terms reads a subject, a predicate and an object, inside so many triple terms.
func (p *lineParser) terms(triple *[3]node, depth int) (err error) {
	if !p.atResource() {
		return p.unexpected("a subject")
	}
	triple[0] = p.resource()
	if p.kind != tokenIRI {
		return p.unexpected("a predicate")
	}
	triple[1] = p.iri()
	switch {
	case p.atResource():
		triple[2] = p.resource()
	case p.kind == tokenString && !p.atTurtleString():
		triple[2], err = p.literal()
	case p.kind == tokenTermOpen:
		triple[2], err = p.tripleTerm(depth + 1)
	default:
		err = p.unexpected("an object")
	}
	return err
}

func (p *lineParser) tripleTerm(depth int) (node, error) {
	if depth > lexical.MaxTripleDepth {
		return node{}, p.errorHere("%s", tooDeepTriple)
	}
	var triple [3]node
	p.next()
	if err := p.terms(&triple, depth); err != nil {
		return node{}, err
	}
	if p.kind != tokenTermClose {
		return node{}, p.unexpected(`")>>"`)
	}
	p.next()
	return p.out.triple(triple[0], triple[1], triple[2]), nil
}

func (p *lineParser) atResource() bool { return p.kind == tokenIRI || p.kind == tokenBlank }

func (p *lineParser) resource() node {
	if p.kind == tokenIRI {
		return p.iri()
	}
	return p.blank()
}

func (p *lineParser) atTurtleString() bool {
	return p.kind == tokenString && (p.token[0] == '\'' || quoteLength(p.token) == 3)
}

func (p *lineParser) unexpected(what string) error {
	fault := p.expected(what)
	if p.kind == tokenPrefixedName || p.kind == ';' || p.kind == ',' || p.kind == '[' || p.kind == tokenReifiedOpen || p.kind == tokenBlockOpen || p.kind == '~' ||
		p.token == "a" || p.atDirective() || p.atTurtleString() {
		fault.Cause += "; this is read as " + p.format.String() + ": if it is Turtle or TriG, set the format"
	}
	return fault
}

func (p *lineParser) skipLine() {
	for p.kind != tokenLineEnd && p.kind != tokenEnd {
		p.next()
	}
}
