package rdfio

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// termReader makes terms of tokens, for the four syntaxes that share the lexer.
// Its methods start at a term's first token and stop after its last. A term
// that is written as it is stored is cut from the window, not copied.
type termReader struct {
	lexer
	out      *sink
	base     string
	prefixes map[string]namespace
}

type namespace struct {
	// opening is "<" and the namespace's IRI.
	opening string
	valid   bool
}

func newNamespace(name string) namespace {
	return namespace{opening: "<" + name, valid: rdf.IRI(name).Validate() == nil}
}

func (t *termReader) iri() node {
	n := node{term: rdf.Term(t.token)}
	if ref := t.token[1 : len(t.token)-1]; !t.plain || !iri.IsAbsolute(ref) {
		n = t.unusualIRI(ref)
	}
	t.next()
	return n
}

func (t *termReader) unusualIRI(ref string) node {
	ref, err := unescape(ref, false, t.out.lenient)
	switch {
	case err != nil:
		return t.out.flawed(err.Error())
	case t.keepLines:
		return t.out.checked(rdf.IRI(ref))
	default:
		return t.out.resolved(t.base, ref)
	}
}

func (t *termReader) prefixedName() node {
	prefix, local, _ := strings.Cut(t.token, ":")
	if !t.plain {
		local = strings.ReplaceAll(local, `\`, "")
	}
	var n node
	if space, declared := t.prefixes[prefix]; !declared {
		n = t.out.flawed(fmt.Sprintf("the prefix %.60q is not declared", prefix+":"))
	} else {
		n.term = t.out.join(space.opening, local, ">")
		if !space.valid || strings.Contains(local, string(utf8.RuneError)) {
			n = t.out.checked(rdf.IRI(space.opening[1:] + local))
		}
	}
	t.next()
	return n
}

func (t *termReader) blank() node {
	n := t.out.written(t.token)
	t.next()
	return n
}

// bareLiteral reads a number or a boolean.
func (t *termReader) bareLiteral() node {
	datatype := lexical.Boolean
	if t.kind == tokenNumber {
		_, datatype = lexical.Number(t.token)
	}
	n := node{term: t.out.join(`"`, t.token, `"^^`, datatype)}
	t.next()
	return n
}

// literal reads a string with its language tag or datatype.
func (t *termReader) literal() (node, error) {
	start := t.dropped + int64(t.start)
	quoted, verbatim := t.quoted()
	var marker, suffix string
	switch t.next(); t.kind {
	case tokenAtWord:
		suffix = t.token
		if fault := t.tagFault(suffix); fault != "" {
			quoted = t.out.flawed(fault)
		}
		t.next()
	case tokenCarets:
		t.next()
		if t.isStrictLine() && (t.token == rdfLangString || t.token == rdfDirLangString) {
			return node{}, t.errorHere("a literal of the datatype %s is written with a language tag; a lenient load keeps it as it is", t.token)
		}
		datatype, err := t.datatype()
		if err != nil || datatype.flaw != nil {
			return datatype, err
		}
		if datatype.term != xsdString {
			marker, suffix = "^^", string(datatype.term)
		}
	}
	if quoted.flaw != nil || suffix == "" {
		return quoted, nil
	}
	if offset := start - t.dropped; verbatim && offset >= 0 {
		written := t.text[offset:]
		if rest, ok := strings.CutPrefix(written[len(quoted.term):], marker); ok && strings.HasPrefix(rest, suffix) {
			return node{term: rdf.Term(written[:len(quoted.term)+len(marker)+len(suffix)])}, nil
		}
	}
	return node{term: t.out.join(string(quoted.term), marker, suffix)}, nil
}

// isStrictLine reports whether the literals that N-Triples 1.2 and N-Quads 1.2 have ruled out are refused.
// They can be stored, so a lenient parse keeps them.
func (t *termReader) isStrictLine() bool { return t.keepLines && !t.out.lenient }

// tagFault says what is wrong with an "@", a language tag and perhaps a direction, or returns "".
func (t *termReader) tagFault(written string) string {
	const maxLanguageLetters = 8
	size := lexical.TagLength(written[1:])
	switch rest := written[1+size:]; {
	case size == 0 || rest != "" && !strings.HasPrefix(rest, lexical.DirectionMark):
		return fmt.Sprintf("%.60q is not a language tag such as @en or @en-GB", written)
	case rest != "" && !lexical.IsDirection(rest[len(lexical.DirectionMark):]):
		return fmt.Sprintf("%.60q has a direction other than --ltr or --rtl", written)
	case size > maxLanguageLetters && t.isStrictLine() && !strings.Contains(written[:2+maxLanguageLetters], "-"):
		return fmt.Sprintf("%.60q has a language of more than %d letters; a lenient load keeps it as it is", written, maxLanguageLetters)
	}
	return ""
}

// quoted returns the current string token as a plain literal, and whether that is the token itself.
func (t *termReader) quoted() (n node, verbatim bool) {
	quotes := quoteLength(t.token)
	if t.plain && quotes == 1 && t.token[0] == '"' {
		return node{term: rdf.Term(t.token)}, true
	}
	text := t.token[quotes : len(t.token)-quotes]
	if !utf8.ValidString(text) {
		return t.out.flawed(notUTF8), false
	}
	text, err := unescape(text, true, t.out.lenient)
	if err != nil {
		return t.out.flawed(err.Error()), false
	}
	return node{term: t.out.join(`"`, text, `"`)}, false
}

func (t *termReader) datatype() (node, error) {
	switch {
	case t.kind == tokenIRI:
		return t.iri(), nil
	case t.kind == tokenPrefixedName && !t.keepLines:
		return t.prefixedName(), nil
	default:
		return node{}, t.expected("a datatype IRI")
	}
}
