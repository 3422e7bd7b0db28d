// Package rdf holds the terms, quads and patterns that Triplemesh stores and matches.
package rdf

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// Term is an IRI, a blank node, a literal or a triple term, spelled as in N-Triples but with
// nothing escaped: <iri>, _:label, "text", "text"@tag, "text"@tag--rtl, "text"^^<iri> or <<( s p o )>>.
// Terms are stored as they are spelled, and matched by Equal, which ignores the case of language tags.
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
	KindTriple
)

const (
	xsdString        Term = "<http://www.w3.org/2001/XMLSchema#string>"
	rdfLangString    Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>"
	rdfDirLangString Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#dirLangString>"
)

// IRI returns the term for an absolute IRI.
func IRI(iri string) Term {
	if strings.HasPrefix(iri, tripleOpening[1:]) {
		// This is no IRI, and it must not pass for a triple term either.
		return Term("< " + iri + ">")
	}
	return Term("<" + iri + ">")
}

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

// DirLangLiteral returns a string with a language tag and a base direction, "ltr" or "rtl".
// An empty direction gives what LangLiteral does.
func DirLangLiteral(text, tag, direction string) Term {
	if direction == "" {
		return LangLiteral(text, tag)
	}
	return Term(`"` + text + `"@` + tag + lexical.DirectionMark + direction)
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
		if t[1] == '<' && strings.HasPrefix(string(t), tripleOpening) {
			return KindTriple
		}
		return KindIRI
	case '_':
		return KindBlank
	case '"':
		return KindLiteral
	}
	return KindNone
}

// Value returns the IRI, the blank node's label or the literal's text. A triple term has no value.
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

// Lang returns a literal's language tag, without its direction, or "".
func (t Term) Lang() string {
	tag, _ := t.tagAndDirection()
	return tag
}

// Direction returns a literal's base direction: "ltr", "rtl" or "".
func (t Term) Direction() string {
	_, direction := t.tagAndDirection()
	return direction
}

func (t Term) tagAndDirection() (tag, direction string) {
	if t.Kind() != KindLiteral {
		return "", ""
	}
	if _, tail := t.splitLiteral(); strings.HasPrefix(tail, "@") {
		return lexical.CutDirection(tail[1:])
	}
	return "", ""
}

// Equal reports whether t and u are the same term: equal as strings, but for the case of a language tag.
func (t Term) Equal(u Term) bool {
	if len(t) != len(u) {
		return false
	}
	if t == u {
		return true
	}
	tag := lexical.TagOffset(string(t))
	return tag > 0 && t[:tag] == u[:tag] && strings.EqualFold(string(t[tag:]), string(u[tag:]))
}

// Datatype returns a literal's datatype, including xsd:string, rdf:langString and
// rdf:dirLangString, and the empty Term for other kinds.
func (t Term) Datatype() Term {
	if t.Kind() != KindLiteral {
		return ""
	}
	_, tail := t.splitLiteral()
	switch {
	case tail == "":
		return xsdString
	case tail[0] == '@' && strings.Contains(tail, lexical.DirectionMark):
		return rdfDirLangString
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
	if kind := t.Kind(); kind != KindLiteral && kind != KindTriple {
		return string(t)
	}
	return string(t.Append(make([]byte, 0, len(t)+8)))
}

// Append appends the term in N-Triples syntax to dst.
func (t Term) Append(dst []byte) []byte {
	switch t.Kind() {
	case KindLiteral:
		return t.appendLiteral(dst)
	case KindTriple:
		return t.appendTriple(dst)
	default:
		return append(dst, t...)
	}
}

// mayNeedEscape marks the bytes that canonical N-Triples escapes, and the first of U+FFFE and U+FFFF.
var mayNeedEscape = func() (table [256]bool) {
	for c := range table {
		table[c] = c < ' ' || c == '"' || c == '\\' || c == 0x7f || c == 0xef
	}
	return table
}()

func (t Term) appendLiteral(dst []byte) []byte {
	text, tail := t.splitLiteral()
	dst = append(dst, '"')
	start := 0
	for i := range len(text) {
		switch c := text[i]; {
		case !mayNeedEscape[c]:
		case c != 0xef:
			dst, start = appendEscape(append(dst, text[start:i]...), c), i+1
		case strings.HasPrefix(text[i:], "\ufffe"):
			dst, start = append(append(dst, text[start:i]...), `\uFFFE`...), i+3
		case strings.HasPrefix(text[i:], "\uffff"):
			dst, start = append(append(dst, text[start:i]...), `\uFFFF`...), i+3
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
