package rdf

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

const (
	maxNameBytes   = 64 << 10
	maxObjectBytes = 16 << 20
)

// Validate returns why the quad cannot be stored, or nil. A quad must be
// writable as N-Quads, with an object of at most 16 MiB and other terms of at
// most 64 KiB. Only the object may be a triple term, nested at most 100 deep.
func (q Quad) Validate() error {
	if err := validateAt("subject", q.S, maxNameBytes, q.S.mayName()); err != nil {
		return err
	}
	if err := validateAt("predicate", q.P, maxNameBytes, q.P.Kind() == KindIRI); err != nil {
		return err
	}
	if err := validateAt("object", q.O, maxObjectBytes, true); err != nil {
		return err
	}
	if q.G == "" {
		return nil
	}
	return validateAt("graph", q.G, maxNameBytes, q.G.mayName())
}

// mayName reports whether the term is of a kind that can be a subject or a graph.
func (t Term) mayName() bool { return t.Kind() == KindIRI || t.Kind() == KindBlank }

func validateAt(position string, t Term, limit int, kindFits bool) error {
	if len(t) > limit {
		return fmt.Errorf("the %s has %d bytes; the limit is %d", position, len(t), limit)
	}
	if err := t.Validate(); err != nil {
		return fmt.Errorf("the %s %.120q %w", position, string(t), err)
	}
	if !kindFits {
		return fmt.Errorf("%.120s cannot be a %s", t, position)
	}
	return nil
}

// Validate returns why the term is not well formed, or nil. A literal's text
// need not be a value of its datatype.
func (t Term) Validate() error {
	if !utf8.ValidString(string(t)) {
		return errors.New("is not valid UTF-8")
	}
	switch t.Kind() {
	case KindIRI:
		return validateIRI(t)
	case KindBlank:
		if t[1] != ':' || !isBlankLabel(t.Value()) {
			return errors.New("is not a valid blank node label")
		}
		return nil
	case KindLiteral:
		return validateLiteral(t)
	case KindTriple:
		return validateTriple(t)
	default:
		return errors.New("is not an IRI, a blank node, a literal or a triple term")
	}
}

var forbiddenInIRI = func() (table [256]bool) {
	for c := range table {
		table[c] = c <= ' ' || strings.IndexByte("<>\"{}|^`\\", byte(c)) >= 0
	}
	return table
}()

func validateIRI(t Term) error {
	if t.Kind() != KindIRI || t[len(t)-1] != '>' {
		return errors.New("is not an IRI in angle brackets")
	}
	iri := t.Value()
	for i := range len(iri) {
		if forbiddenInIRI[iri[i]] {
			return fmt.Errorf("has %q in an IRI", iri[i])
		}
	}
	if strings.Contains(iri, "\ufffd") {
		return errors.New("has U+FFFD, the mark of a character lost in decoding, in an IRI")
	}
	for i := range len(iri) {
		c := iri[i]
		if c == ':' && i > 0 {
			return nil
		}
		if !lexical.IsLetter(c) && (i == 0 || !lexical.IsDigit(c) && c != '+' && c != '-' && c != '.') {
			break
		}
	}
	return errors.New("is a relative IRI; an absolute one starts with a scheme such as https")
}

func validateLiteral(t Term) error {
	_, tail := t.splitLiteral()
	switch {
	case tail == "" && t[len(t)-1] == '"':
		return nil
	case strings.HasPrefix(tail, "@"):
		tag, direction := lexical.CutDirection(tail[1:])
		if !lexical.IsTag(tag) {
			return errors.New("has a malformed language tag")
		}
		if len(tag) < len(tail[1:]) && !lexical.IsDirection(direction) {
			return errors.New("has a direction other than ltr or rtl after its language tag")
		}
		return nil
	case tail == "^^"+string(xsdString):
		return errors.New("spells out xsd:string; build it with Literal or TypedLiteral")
	case strings.HasPrefix(tail, "^^"):
		if err := validateIRI(Term(tail[2:])); err != nil {
			return fmt.Errorf("has a datatype that %w", err)
		}
		return nil
	default:
		return errors.New("is not a well-formed literal")
	}
}

// isBlankLabel follows Turtle's BLANK_NODE_LABEL.
func isBlankLabel(label string) bool {
	for i, r := range label {
		if !lexical.IsLabelStart(r) && (i == 0 || r != '.' && !lexical.IsNamePart(r)) {
			return false
		}
	}
	return label != "" && label[len(label)-1] != '.'
}
