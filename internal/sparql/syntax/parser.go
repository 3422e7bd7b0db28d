package syntax

import (
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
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
	// services counts the SERVICE clauses around the token.
	services int

	// aggregates is where to note an aggregate. It is nil where none is allowed.
	aggregates *bool
}

func parse[T any](text string, options Options, rule func(*parser) T) (T, error) {
	var none T
	text = strings.TrimPrefix(text, "\ufeff")
	if len(text) > maxBytes {
		return none, errorAt(text, 0, fmt.Sprintf("the text has %d bytes; the limit is %d", len(text), maxBytes))
	}
	if bad := lexical.FirstInvalidUTF8(text); bad >= 0 {
		return none, errorAt(text, bad, "the text is not valid UTF-8")
	}
	return run(newParser(text, options), rule)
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
	p.depth++
	if p.depth > MaxDepth {
		p.failAt(p.tok.start, "brackets are nested deeper than the limit of %d", MaxDepth)
	}
	p.expect(bracket)
}

func (p *parser) close(bracket string) {
	p.depth--
	p.expect(bracket)
}
