package rdfio

import (
	"context"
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
	case isPatch(start, opts.Name):
		return RDFPatch, nil
	}
	if in.sourceErr == nil {
		head = head[:strings.LastIndexAny(head, "\r\n")+1]
	}
	hint, _ := FormatByFileName(opts.Name)
	return detectText(head, hint, opts.Base), nil
}

// detectText chooses among the syntaxes that share the lexer. TriG stands for
// Turtle too, which it contains. A fourth term could be a slip, so against the
// extension it counts only on the first line.
func detectText(head string, hint Format, base string) Format {
	first := lexer{window: windowOn(head)}
	first.next()
	// All four may start with a version.
	for first.isKeyword("VERSION") && first.version() == nil {
	}
	fallback := NQuads
	switch {
	case first.atDirective():
		return TriG
	case startsWithQuad(head[first.start:]):
		return NQuads
	case hint == Turtle || hint == TriG:
		return TriG
	case hint == NTriples || hint == NQuads:
		// A relative IRI in such a file is a fault, not a sign of Turtle.
		fallback, base = hint, ""
	}
	asLines, sound := trial(head, Options{Format: NQuads})
	if asLines == 0 && fallback != hint && first.kind != tokenIRI {
		return TriG
	}
	if !sound {
		asTriG, _ := trial(head, Options{Format: TriG, Base: base})
		if asTriG > asLines || asTriG == asLines && hasBrace(first) {
			return TriG
		}
	}
	return fallback
}

func hasBrace(l lexer) bool {
	for l.kind != tokenEnd && l.kind != '{' {
		l.next()
	}
	return l.kind == '{'
}

func startsWithQuad(text string) bool {
	line := text[:lineLength(text)]
	asTriples, _ := trial(line, Options{Format: NTriples})
	asQuads, _ := trial(line, Options{Format: NQuads})
	return asQuads > asTriples
}

// trial returns how many quads a lenient parse finds, and whether it met no fault.
func trial(text string, opts Options) (quads int, sound bool) {
	sound = true
	opts.Lenient, opts.OnSkip = true, func(*SyntaxError) { sound = false }
	err := parseText(context.Background(), windowOn(text), opts, func(batch []rdf.Quad) error {
		quads += len(batch)
		return nil
	})
	return quads, sound && err == nil
}
