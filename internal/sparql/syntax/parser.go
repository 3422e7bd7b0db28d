package syntax

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/iri"
	"github.com/triplemesh/triplemesh/rdf"
)

// Options is what a text may rely on without declaring it.
type Options struct {
	// Base resolves relative IRIs. With no base at all they stay as written.
	Base string
	// Prefixes maps names, without the colon, to IRIs. The text's own declarations win.
	Prefixes map[string]string
}

// ParseQuery parses a query. Its error is an *Error.
func ParseQuery(text string, options Options) (*Query, error) {
	return parse(text, options, (*parser).query)
}

// ParseUpdate parses an update request. Its error is an *Error.
func ParseUpdate(text string, options Options) (*Update, error) {
	return parse(text, options, (*parser).update)
}

// ParseExpression parses an expression without aggregates. Its error is an *Error.
func ParseExpression(text string, options Options) (Expr, error) {
	return parse(text, options, (*parser).expression)
}

type parser struct {
	lexer
	base                  string
	prefixes, predeclared map[string]string

	depth, chain, patterns int
	// treeBytes is about what the tree takes beyond the text.
	treeBytes int

	// blankScopes says in which basic graph pattern, or block of data, each label was used.
	blankScopes map[string]int
	blankScope  int
	lastScope   int
	anonymous   int

	// aggregates is where to note an aggregate. It is nil where none is allowed.
	aggregates *bool
}

func parse[T any](text string, options Options, rule func(*parser) T) (T, error) {
	var none T
	text = strings.TrimPrefix(text, "\ufeff")
	if len(text) > MaxBytes {
		return none, errorAt(text, 0, fmt.Sprintf("the text has %d bytes; the limit is %d", len(text), MaxBytes))
	}
	if !utf8.ValidString(text) {
		return none, errorAt(text, firstInvalidByte(text), "the text is not valid UTF-8")
	}
	p := newParser(text, options)
	tree, err := run(p, rule)
	if err != nil && p.strayEscape {
		// Escapes may stand anywhere, but rarely do, and decoding first would shift the columns in errors.
		p = newParser(decodeCodepoints(text), options)
		p.decoded = true
		return run(p, rule)
	}
	return tree, err
}

func firstInvalidByte(text string) int {
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)) {
			return i
		}
	}
	return len(text)
}

func newParser(text string, options Options) *parser {
	return &parser{lexer: lexer{text: text}, base: options.Base, predeclared: options.Prefixes, prefixes: map[string]string{}}
}

func run[T any](p *parser, rule func(*parser) T) (tree T, err error) {
	defer func() {
		switch fault := recover().(type) {
		case nil:
		case *Error:
			err = fault
		default:
			panic(fault)
		}
	}()
	p.advance()
	parsed := rule(p)
	if p.tok.kind != tokenEnd {
		p.expected("the end of the text")
	}
	return parsed, nil
}

func (p *parser) expected(what string) {
	if p.tok.kind == tokenEnd {
		p.failAt(p.tok.start, "expected %s, but the text ends", what)
	}
	hint := ""
	if p.is("<") {
		hint = "; an IRI must end in > and cannot hold spaces or any of <\"{}|^`\\"
	}
	p.failAt(p.tok.start, "expected %s, found %.40q%s", what, p.text[p.tok.start:p.tok.end], hint)
}

// is reports whether the token is the symbol or keyword.
func (p *parser) is(text string) bool {
	return (p.tok.kind == tokenSymbol || p.tok.kind == tokenWord) && p.tok.text == text
}

func (p *parser) accept(text string) bool {
	if !p.is(text) {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.expected(`"` + text + `"`)
	}
}

// open and close take the brackets of every rule that can recur.
func (p *parser) open(bracket string) {
	if p.depth++; p.depth > MaxDepth {
		p.failAt(p.tok.start, "brackets are nested deeper than the limit of %d", MaxDepth)
	}
	p.expect(bracket)
}

func (p *parser) close(bracket string) {
	p.depth--
	p.expect(bracket)
}

func (p *parser) countPattern() {
	p.expand(nodeBytes)
	if p.patterns++; p.patterns > MaxPatterns {
		p.failAt(p.tok.start, "there are more patterns than the limit of %d", MaxPatterns)
	}
}

func (p *parser) prologue() {
	for {
		switch {
		case p.accept("BASE"):
			p.base = p.bracketedIRI()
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
	p.expand(len(resolved) - len(written))
	return resolved
}

// nodeBytes is about the size of a term or an operand in the tree.
const nodeBytes = 100

func (p *parser) expand(bytes int) {
	if p.treeBytes += bytes; p.treeBytes > MaxTreeBytes {
		p.failAt(p.tok.start, "written out in full, the text passes the limit of %d bytes", MaxTreeBytes)
	}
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
		if namespace, ok = p.predeclared[name]; !ok {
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

const (
	xsdInteger rdf.Term = "<http://www.w3.org/2001/XMLSchema#integer>"
	xsdDecimal rdf.Term = "<http://www.w3.org/2001/XMLSchema#decimal>"
	xsdDouble  rdf.Term = "<http://www.w3.org/2001/XMLSchema#double>"
	xsdBoolean rdf.Term = "<http://www.w3.org/2001/XMLSchema#boolean>"
	rdfType    rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
	rdfFirst   rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#first>"
	rdfRest    rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#rest>"
	rdfNil     rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#nil>"
)

// constant takes an IRI or a literal, and returns "" if the token starts neither.
func (p *parser) constant() rdf.Term {
	switch p.tok.kind {
	case tokenIRI, tokenPrefixed:
		return p.iri()
	case tokenInteger:
		return rdf.TypedLiteral(p.advance().text, xsdInteger)
	case tokenDecimal:
		return rdf.TypedLiteral(p.advance().text, xsdDecimal)
	case tokenDouble:
		return rdf.TypedLiteral(p.advance().text, xsdDouble)
	case tokenString:
		text := p.advance().text
		if p.tok.kind == tokenLang {
			return rdf.LangLiteral(text, p.advance().text)
		}
		if p.accept("^^") {
			return rdf.TypedLiteral(text, p.iri())
		}
		return rdf.Literal(text)
	}
	if p.is("TRUE") || p.is("FALSE") {
		return rdf.TypedLiteral(strings.ToLower(p.advance().text), xsdBoolean)
	}
	return ""
}
