package rdfio

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
)

// turtleParser reads Turtle or TriG by recursive descent.
type turtleParser struct {
	termReader
	allowGraphs bool
	// inGraph is true between the braces of graph.
	inGraph bool
	graph   node
	depth   int
	// declaredBytes is the size of prefixes, which a long base can make far larger than their text.
	declaredBytes int
}

func parseTurtle(in *window, out *sink, opts Options) error {
	p := turtleParser{
		termReader:  termReader{lexer: lexer{window: in}, out: out, base: opts.Base, prefixes: map[string]namespace{}},
		allowGraphs: opts.Format == TriG,
	}
	for p.next(); p.kind != tokenEnd; {
		start := p.dropped + int64(p.start)
		if err := p.statement(); err != nil {
			if err := p.skipStatement(err, start); err != nil {
				return err
			}
		}
	}
	if err := cmp.Or(out.err, in.err); err != nil || !p.inGraph {
		return err
	}
	return out.skip(p.expected(`"}"`))
}

// skipStatement moves past the rest of the statement that began at offset
// start and failed with err, and reports it.
func (p *turtleParser) skipStatement(err error, start int64) error {
	fault, err := p.out.skippable(err)
	if err != nil {
		return err
	}
	lastLine := fault.Line
	for ended := false; !ended && p.kind != tokenEnd; p.next() {
		if p.dropped+int64(p.start) > start && (p.atDirective() || p.inGraph && p.kind == '}') {
			break
		}
		// An unclosed string or IRI takes the rest of its line, final dot included.
		ended = p.kind == '.' || p.kind == tokenInvalid && strings.HasSuffix(strings.TrimSpace(p.token), ".")
		if p.kind == '{' && p.allowGraphs && !p.inGraph {
			// The graph's name is lost, so its triples must not land in another.
			p.inGraph, p.graph, ended = true, node{flaw: fault}, true
		}
		p.countTo(p.end)
		lastLine = p.line()
	}
	return p.out.skipThrough(fault, lastLine)
}

func (p *turtleParser) statement() error {
	p.depth = 0
	switch {
	case p.inGraph && p.kind == '}':
		p.inGraph, p.graph = false, node{}
		p.next()
		return nil
	case p.inGraph:
	case p.atDirective():
		return p.directive()
	case p.kind == '{':
		return p.openGraph(node{})
	case p.allowGraphs && p.isKeyword("GRAPH"):
		p.next()
		return p.namedGraph()
	}
	return p.triples()
}

func (p *turtleParser) directive() error {
	needsDot, isPrefix := p.kind == tokenAtWord, p.token == "@prefix" || p.isKeyword("PREFIX")
	if p.atVersion() {
		if err := p.version(); err != nil || !needsDot {
			return err
		}
		return p.consume('.')
	}
	var prefix string
	p.next()
	if isPrefix {
		if p.kind != tokenPrefixedName || strings.IndexByte(p.token, ':') != len(p.token)-1 {
			return p.expected(`a prefix that ends with ":"`)
		}
		prefix = strings.Clone(strings.TrimSuffix(p.token, ":"))
		p.next()
	}
	name, err := p.directiveIRI()
	switch {
	case err != nil:
		return err
	case !isPrefix:
		p.base = name
	default:
		if err := p.declare(prefix, name); err != nil {
			return p.out.fail(err)
		}
	}
	p.next()
	if !needsDot {
		return nil
	}
	return p.consume('.')
}

func (p *turtleParser) declare(prefix, name string) error {
	if old, known := p.prefixes[prefix]; known {
		p.declaredBytes -= len(prefix) + len(old.opening)
	}
	p.prefixes[prefix] = newNamespace(name)
	p.declaredBytes += len(prefix) + len(p.prefixes[prefix].opening)
	switch {
	case len(p.prefixes) > maxPrefixes:
		return p.errorHere("the document declares more than %d prefixes", maxPrefixes)
	case p.declaredBytes > maxDeclaredBytes:
		return p.errorHere("the prefixes together are over the limit of %d MiB", maxDeclaredBytes>>20)
	}
	return nil
}

// directiveIRI returns the current token's IRI. One that cannot be stored is
// returned all the same, to spoil the terms that use it.
func (p *turtleParser) directiveIRI() (string, error) {
	if p.kind != tokenIRI {
		return "", p.expected("an IRI in angle brackets")
	}
	name := p.token[1 : len(p.token)-1]
	if unescaped, err := unescape(name, false, p.out.lenient); err == nil {
		name = unescaped
	}
	// A strict parse stops at a stray character here, whether the IRI is used or not.
	p.out.resolved(cmp.Or(p.base, "about:"), name)
	if absolute, err := iri.Resolve(p.base, name); err == nil {
		name = absolute
	}
	if len(name) > maxNamespaceBytes {
		return "", p.out.fail(p.errorHere("the IRI is over the limit of %d KiB for a base or prefix", maxNamespaceBytes>>10))
	}
	return name, nil
}

// namedGraph reads what follows the keyword GRAPH, up to its brace.
func (p *turtleParser) namedGraph() error {
	name, ok := p.resource()
	if !ok {
		if p.kind != '[' {
			return p.expected("a graph name")
		}
		var err error
		name, err = p.anonymous()
		if err != nil {
			return err
		}
	}
	return p.openGraph(name)
}

func (p *turtleParser) openGraph(name node) error {
	switch {
	case !p.allowGraphs:
		return p.errorHere("Turtle has no graphs; set the format to TriG")
	case p.kind != '{':
		return p.expected(`"{"`)
	}
	p.inGraph, p.graph = true, name
	p.next()
	return nil
}

// triples reads a subject and what is said of it, or the name and brace of a graph.
func (p *turtleParser) triples() (err error) {
	subject, mayNameGraph := p.resource()
	described := false
	switch {
	case mayNameGraph:
	case p.kind == '[':
		subject, described, err = p.brackets()
		mayNameGraph = !described
	case p.kind == '(':
		subject, err = p.collection()
	case p.kind == tokenReifiedOpen:
		subject, err = p.reifiedTriple()
		described = true
	case p.kind == tokenTermOpen:
		err = p.errorHere("a triple term cannot be a subject; to say something of a triple, write << s p o >>")
	default:
		err = p.expected("a subject")
	}
	switch {
	case err != nil:
		return err
	case p.kind == '{' && mayNameGraph && !p.inGraph:
		return p.openGraph(subject)
	case !described || !p.atClose('.'):
		if err := p.properties(subject, '.'); err != nil {
			return err
		}
	}
	if p.kind == '.' {
		p.next()
	}
	return nil
}

// atClose reports whether the token ends a list of properties. A graph's
// closing brace may stand for the last dot.
func (p *turtleParser) atClose(closer tokenKind) bool {
	return p.kind == closer || closer == '.' && p.kind == '}' && p.inGraph
}

func (p *turtleParser) atObjectEnd(closer tokenKind) bool {
	return p.kind == ',' || p.kind == ';' || p.atClose(closer)
}

func (p *turtleParser) expectedObjectEnd(closer tokenKind) error {
	return p.expected(fmt.Sprintf(`",", ";" or %q`, closer.spelling()))
}

// properties reads predicates and their objects, and stops at closer.
func (p *turtleParser) properties(subject node, closer tokenKind) error {
	for {
		predicate, err := p.predicate()
		if err != nil {
			return err
		}
		for more := true; more; {
			object, err := p.object()
			if err != nil {
				return err
			}
			// Only what follows shows that the object was whole: 12ab is not 12.
			if !p.atObjectEnd(closer) && !p.atAnnotation() {
				return p.expectedObjectEnd(closer)
			}
			if err := p.out.add(subject, predicate, object, p.graph); err != nil {
				return err
			}
			if p.atAnnotation() {
				if err := p.annotations(p.out.triple(subject, predicate, object)); err != nil {
					return err
				}
				if !p.atObjectEnd(closer) {
					return p.expectedObjectEnd(closer)
				}
			}
			more = p.kind == ','
			if more {
				p.next()
			}
		}
		for p.kind == ';' {
			p.next()
		}
		if p.atClose(closer) {
			return nil
		}
	}
}

func (p *turtleParser) predicate() (node, error) {
	switch {
	case p.kind == tokenPrefixedName:
		return p.prefixedName(), nil
	case p.kind == tokenIRI:
		return p.iri(), nil
	case p.token == "a":
		p.next()
		return node{term: rdfType}, nil
	default:
		return node{}, p.expected("a predicate")
	}
}

// resource reads an IRI or a labelled blank node, if there is one.
func (p *turtleParser) resource() (n node, ok bool) {
	switch p.kind {
	case tokenPrefixedName:
		return p.prefixedName(), true
	case tokenIRI:
		return p.iri(), true
	case tokenBlank:
		return p.blank(), true
	default:
		return node{}, false
	}
}

func (p *turtleParser) object() (node, error) {
	if n, ok := p.resource(); ok {
		return n, nil
	}
	switch p.kind {
	case '[':
		n, _, err := p.brackets()
		return n, err
	case '(':
		return p.collection()
	case tokenTermOpen:
		return p.tripleTerm()
	case tokenReifiedOpen:
		return p.reifiedTriple()
	default:
		return p.anyLiteral("an object")
	}
}

// anyLiteral reads a quoted literal, a number or a boolean. If there is none, it says what was expected.
func (p *turtleParser) anyLiteral(what string) (node, error) {
	switch {
	case p.kind == tokenString:
		return p.literal()
	case p.kind == tokenNumber || p.token == "true" || p.token == "false":
		return p.bareLiteral(), nil
	default:
		return node{}, p.expected(what)
	}
}

// brackets reads an unlabelled blank node, and reports whether it has properties.
func (p *turtleParser) brackets() (n node, described bool, err error) {
	if err := p.descend(); err != nil {
		return node{}, false, err
	}
	n, described = p.out.fresh(), p.kind != ']'
	if described {
		if err := p.properties(n, ']'); err != nil {
			return node{}, false, err
		}
	}
	p.depth--
	p.next()
	return n, described, nil
}

func (p *turtleParser) collection() (node, error) {
	if err := p.descend(); err != nil {
		return node{}, err
	}
	members := p.out.newList(p.graph)
	for p.kind != ')' {
		member, err := p.object()
		if err == nil {
			err = members.append(member)
		}
		if err != nil {
			return node{}, err
		}
	}
	p.depth--
	p.next()
	return members.close()
}

// descend moves past an opening bracket.
func (p *turtleParser) descend() error {
	p.depth++
	if p.depth > maxDepth {
		return p.errorHere("brackets are nested more than %d deep", maxDepth)
	}
	p.next()
	return nil
}

func (p *turtleParser) consume(mark tokenKind) error {
	if p.kind != mark {
		return p.expected(fmt.Sprintf(`"%c"`, mark))
	}
	p.next()
	return nil
}
