package rdfio

import (
	"context"
	"errors"
	"math"
	"regexp"
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// None of these can start a document in Turtle or its relatives: an IRI holds no space.
var (
	htmlStart = regexp.MustCompile(`^(?i)(<\?xml[^>]*>\s*)?<(!doctype\s+html|html[\s>])`)
	xmlStart  = regexp.MustCompile(`^<(\?xml\s|!--|!DOCTYPE\s|\?[\w-]+\s|[\pL_][\pL\pN_.:-]*\s+[\pL_][\pL\pN_.:-]*\s*=\s*["'])`)
	jsonStart = regexp.MustCompile(`^(\{\s*"|\[\s*[{"]|\[\s*\]\s*$)`)
)

// detect picks a format from the document's first block. Where that leaves a
// choice, the name's extension decides.
func detect(in *window, opts Options) (Format, error) {
	in.fill()
	head := in.text
	start := strings.TrimLeft(head, " \t\r\n"+byteOrderMark)
	switch {
	case htmlStart.MatchString(start):
		return 0, in.errorAt(len(head)-len(start), "this is an HTML page, not RDF; if it was downloaded, fetch the raw file")
	case xmlStart.MatchString(start):
		return RDFXML, nil
	case jsonStart.MatchString(start):
		return JSONLD, nil
	}
	if in.sourceErr == nil {
		head = head[:strings.LastIndexAny(head, "\r\n")+1]
	}
	hint, _ := FormatByFileName(opts.Name)
	return detectText(head, hint, opts.Base), nil
}

// detectText chooses among the syntaxes that share the lexer. TriG stands for
// Turtle too, which it contains.
func detectText(head string, hint Format, base string) Format {
	first := lexer{window: windowOn(head)}
	first.next()
	switch {
	case first.atDirective():
		return TriG
	case hint == NQuads || startsWithQuad(head[first.start:]):
		return NQuads
	case hint == NTriples:
		return NTriples
	case hint == Turtle || hint == TriG:
		return TriG
	}
	// A first block with no whole line says nothing; TriG reads the most.
	asLines := firstBadLine(head, Options{Format: NQuads})
	if asLines == math.MaxInt && first.kind != tokenEnd {
		return NQuads
	}
	asTriG := firstBadLine(head, Options{Format: TriG, Base: base})
	if asTriG > asLines || first.kind != tokenIRI && first.kind != tokenBlank {
		return TriG
	}
	return NQuads
}

func startsWithQuad(text string) bool {
	line := text[:lineLength(text)]
	return firstBadLine(line, Options{Format: NTriples}) < firstBadLine(line, Options{Format: NQuads})
}

// firstBadLine returns the line of a text's first fault, or math.MaxInt.
func firstBadLine(text string, opts Options) int {
	err := parseText(context.Background(), windowOn(text), opts, func([]rdf.Quad) error { return nil })
	if fault, ok := errors.AsType[*SyntaxError](err); ok {
		return fault.Line
	}
	return math.MaxInt
}
