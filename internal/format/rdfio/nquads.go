package rdfio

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
func (p *lineParser) statement() (err error) {
	var subject, predicate, object, graph node
	if !p.atResource() {
		return p.unexpected("a subject")
	}
	subject = p.resource()
	if p.kind != tokenIRI {
		return p.unexpected("a predicate")
	}
	predicate = p.iri()
	switch {
	case p.atResource():
		object = p.resource()
	case p.kind == tokenString && !p.atTurtleString():
		object, err = p.literal()
		if err != nil {
			return err
		}
	default:
		return p.unexpected("an object")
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
	if p.kind != tokenLineEnd && p.kind != tokenEnd {
		return p.unexpected("the end of the line")
	}
	return p.out.add(subject, predicate, object, graph)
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
	if p.kind == tokenPrefixedName || p.kind == ';' || p.kind == ',' || p.kind == '[' ||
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
