package rdf

import (
	"errors"
	"fmt"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// Neither a subject nor a predicate holds a space, so a triple term needs no escapes to be taken apart.
const (
	tripleOpening = lexical.TripleOpening
	tripleClosing = lexical.TripleClosing
)

// TripleTerm returns the term that stands for a triple, which it does not assert. The subject
// must be an IRI or a blank node, and the predicate an IRI. The object may be any term.
func TripleTerm(subject, predicate, object Term) Term {
	return tripleOpening + subject + " " + predicate + " " + object + tripleClosing
}

// Triple returns the parts of a triple term, and empty Terms for other kinds.
func (t Term) Triple() (subject, predicate, object Term) {
	inside, opened := strings.CutPrefix(string(t), tripleOpening)
	inside, closed := strings.CutSuffix(inside, tripleClosing)
	if !opened || !closed {
		return "", "", ""
	}
	s, rest, _ := strings.Cut(inside, " ")
	p, o, whole := strings.Cut(rest, " ")
	if !whole {
		return "", "", ""
	}
	return Term(s), Term(p), Term(o)
}

// appendTriple escapes the innermost object, which is the only place for a literal.
func (t Term) appendTriple(dst []byte) []byte {
	start, end := lexical.InnermostObject(string(t))
	if t[start:end].Kind() != KindLiteral {
		return append(dst, t...)
	}
	return append(t[start:end].appendLiteral(append(dst, t[:start]...)), t[end:]...)
}

func validateTriple(t Term) error {
	for depth := 1; t.Kind() == KindTriple; depth++ {
		s, p, o := t.Triple()
		switch {
		case depth > lexical.MaxTripleDepth:
			return fmt.Errorf("has triple terms nested more than %d deep", lexical.MaxTripleDepth)
		case o == "":
			return errors.New("is not a well-formed triple term")
		case !s.mayName() || strings.HasPrefix(string(s), "<<"):
			return errors.New("has a subject that is neither an IRI nor a blank node")
		}
		if err := s.Validate(); err != nil {
			return fmt.Errorf("has a subject that %w", err)
		}
		if err := validateIRI(p); err != nil {
			return fmt.Errorf("has a predicate that %w", err)
		}
		t = o
	}
	if err := t.Validate(); err != nil {
		return fmt.Errorf("has an object that %w", err)
	}
	return nil
}
