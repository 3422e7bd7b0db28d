// Package rdf holds the terms, quads and patterns that Triplemesh stores and matches.
package rdf

import "strings"

// Term is an IRI, a blank node or a literal, spelled as in N-Triples but with
// nothing escaped: <iri>, _:label, "text", "text"@tag or "text"^^<iri>.
// Two terms are the same term exactly when they are equal as strings.
// The empty Term is no term: a wildcard in a Pattern, the unnamed graph in a Quad.
type Term string

// Kind says what sort of term a Term is.
type Kind int

// The kinds of term. Later versions may add more.
const (
	KindNone Kind = iota
	KindIRI
	KindBlank
	KindLiteral
)

const (
	xsdString     Term = "<http://www.w3.org/2001/XMLSchema#string>"
	rdfLangString Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>"
)

// IRI returns the term for an absolute IRI.
func IRI(iri string) Term { return Term("<" + iri + ">") }

// Blank returns the blank node with a label, given without "_:".
func Blank(label string) Term { return Term("_:" + label) }

// Literal returns a plain string.
func Literal(text string) Term { return Term(`"` + text + `"`) }

// LangLiteral returns a string with a language tag, which keeps its case.
// An empty tag gives a plain string.
func LangLiteral(text, tag string) Term {
	if tag == "" {
		return Literal(text)
	}
	return Term(`"` + text + `"@` + tag)
}

// TypedLiteral returns a literal of a datatype, which must be an IRI term.
// The text is kept as written. xsd:string gives a plain string.
func TypedLiteral(text string, datatype Term) Term {
	if datatype == xsdString {
		return Literal(text)
	}
	return Term(`"` + text + `"^^` + string(datatype))
}

// Kind returns the term's kind.
func (t Term) Kind() Kind {
	if len(t) < 2 {
		return KindNone
	}
	switch t[0] {
	case '<':
		return KindIRI
	case '_':
		return KindBlank
	case '"':
		return KindLiteral
	}
	return KindNone
}

// Value returns the IRI, the blank node's label or the literal's text.
func (t Term) Value() string {
	switch t.Kind() {
	case KindIRI:
		return string(t[1 : len(t)-1])
	case KindBlank:
		return string(t[2:])
	case KindLiteral:
		text, _ := t.splitLiteral()
		return text
	default:
		return ""
	}
}

// Lang returns a literal's language tag, or "".
func (t Term) Lang() string {
	if t.Kind() != KindLiteral {
		return ""
	}
	if _, tail := t.splitLiteral(); strings.HasPrefix(tail, "@") {
		return tail[1:]
	}
	return ""
}

// Datatype returns a literal's datatype, including xsd:string and
// rdf:langString, and the empty Term for other kinds.
func (t Term) Datatype() Term {
	if t.Kind() != KindLiteral {
		return ""
	}
	_, tail := t.splitLiteral()
	switch {
	case tail == "":
		return xsdString
	case tail[0] == '@':
		return rdfLangString
	default:
		return Term(strings.TrimPrefix(tail, "^^"))
	}
}

// splitLiteral cuts at the last quote: neither a tag nor an IRI holds one.
func (t Term) splitLiteral() (text, tail string) {
	end := strings.LastIndexByte(string(t), '"')
	if end < 1 {
		return string(t[1:]), ""
	}
	return string(t[1:end]), string(t[end+1:])
}

// String returns the term in N-Triples syntax.
func (t Term) String() string {
	if t.Kind() != KindLiteral {
		return string(t)
	}
	return string(t.Append(make([]byte, 0, len(t)+8)))
}

// Append appends the term in N-Triples syntax to dst.
func (t Term) Append(dst []byte) []byte {
	if t.Kind() != KindLiteral {
		return append(dst, t...)
	}
	text, tail := t.splitLiteral()
	dst = append(dst, '"')
	start := 0
	for i := range len(text) {
		if c := text[i]; c < ' ' || c == '"' || c == '\\' || c == 0x7f {
			dst = appendEscape(append(dst, text[start:i]...), c)
			start = i + 1
		}
	}
	dst = append(append(dst, text[start:]...), '"')
	return append(dst, tail...)
}

func appendEscape(dst []byte, c byte) []byte {
	const hex = "0123456789ABCDEF"
	if i := strings.IndexByte("\b\t\n\f\r\"\\", c); i >= 0 {
		return append(dst, '\\', `btnfr"\`[i])
	}
	return append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
}
