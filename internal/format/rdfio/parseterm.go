package rdfio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/rdf"
)

// bareSchemes are the schemes without "//" that are not mistaken for a misspelt prefix.
var bareSchemes = []string{
	"ark", "cid", "data", "did", "doi", "file", "geo", "http", "https", "info", "ipfs", "ipns", "jar",
	"magnet", "mailto", "mid", "news", "sip", "sips", "sms", "tag", "tel", "urn", "uuid", "xmpp",
}

// ParseTerm reads one term as typed on a command line: as in Turtle, or as a
// bare absolute IRI. Only the given prefixes are known, and a local name needs
// no escapes. A blank node keeps its label.
func ParseTerm(text string, prefixes map[string]string) (rdf.Term, error) {
	text = strings.TrimSpace(text)
	var term rdf.Term
	var err error
	switch {
	case text == "":
		return "", errors.New(`the term is empty; write an empty string as ""`)
	case text == "a":
		return rdfType, nil
	case text == "true" || text == "false" || strings.Contains(`<"'_+-.0123456789`, text[:1]):
		term, err = parseTurtleTerm(text, prefixes)
	default:
		term, err = parseBareName(text, prefixes)
	}
	if err != nil {
		return "", fmt.Errorf("%#.120q is not a term: %w", text, err)
	}
	return term, nil
}

const termAdvice = `write an IRI as <https://example.org/x>, and a string in quotes that the shell keeps, as in '"text"'`

func parseTurtleTerm(text string, prefixes map[string]string) (rdf.Term, error) {
	in := windowOn(text)
	out := newSink(context.Background(), in, Options{Format: NTriples}, nil)
	p := turtleParser{termReader: termReader{lexer: lexer{window: in}, out: out, prefixes: map[string]namespace{}}}
	for l := (lexer{window: windowOn(text), kind: tokenWord}); l.kind != tokenEnd; l.next() {
		prefix, _, _ := strings.Cut(l.token, ":")
		if name, known := prefixes[prefix]; known && l.kind == tokenPrefixedName {
			p.prefixes[prefix] = newNamespace(name)
		} else if l.kind == '[' || l.kind == tokenReifiedOpen {
			return "", errors.New("write a triple term as <<( s p o )>>, and give each blank node a label")
		}
	}
	p.next()
	n, err := p.object()
	if n.flaw != nil {
		err = n.flaw
	}
	if fault, ok := errors.AsType[*SyntaxError](err); ok {
		return "", errors.New(fault.Cause)
	}
	if p.kind != tokenEnd {
		return "", errors.New(termAdvice)
	}
	return n.term, err
}

func parseBareName(text string, prefixes map[string]string) (rdf.Term, error) {
	prefix, local, hasColon := strings.Cut(text, ":")
	name, known := prefixes[prefix]
	var term rdf.Term
	switch {
	case !hasColon || nameLength(prefix) < len(prefix):
		return "", errors.New(termAdvice)
	case strings.HasPrefix(local, "//"):
		term = rdf.IRI(text)
	case known:
		term = rdf.IRI(name + strings.ReplaceAll(local, `\`, ""))
	case slices.Contains(bareSchemes, strings.ToLower(prefix)):
		term = rdf.IRI(text)
	case iri.IsAbsolute(text):
		return "", fmt.Errorf("the prefix %.60q is not known; declare it or, if this is a whole IRI, write <%.120s>", prefix+":", text)
	default:
		return "", fmt.Errorf("the prefix %.60q is not known; declare it, or write the whole IRI", prefix+":")
	}
	if err := term.Validate(); err != nil {
		return "", fmt.Errorf("it %w", err)
	}
	return term, nil
}
