package jsonld

import (
	"maps"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/iri"
	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// scope is what the specification calls an active context: all that is in force
// at some place in a document. It does not change once it is made.
type scope struct {
	terms *layer
	// protected counts the terms that may not be redefined.
	protected int

	base, vocabulary    string
	language, direction string
	// previous, unless nil, comes back into force in the next node: this scope does not propagate.
	previous *scope
}

// layer holds the terms of one context. They hide those below, even where they are nil.
type layer struct {
	own   map[string]*term
	below *layer
	// depth counts the layers, and size their entries.
	depth, size int
}

// maxLayers bounds the cost of a look-up. Any more are merged.
const maxLayers = 16

func (s *scope) term(name string) *term {
	for l := s.terms; l != nil; l = l.below {
		if t, ok := l.own[name]; ok {
			return t
		}
	}
	return nil
}

// addLayer puts an empty layer for so many terms on a scope that is being made.
func (r *reader) addLayer(s *scope, terms int) error {
	below := s.terms
	s.terms = &layer{own: make(map[string]*term, terms), depth: 1, size: terms}
	if below == nil {
		return nil
	}
	if below.depth < maxLayers {
		s.terms.below, s.terms.depth, s.terms.size = below, below.depth+1, below.size+terms
		return nil
	}
	if err := r.build(slotBytes * below.size); err != nil {
		return err
	}
	below.copyTo(s.terms.own)
	s.terms.size += len(s.terms.own)
	return nil
}

func (l *layer) copyTo(all map[string]*term) {
	if l.below != nil {
		l.below.copyTo(all)
	}
	maps.Copy(all, l.own)
}

// isKeyword includes those of the drafts for triple terms, so that they and their aliases are noticed.
func isKeyword(s string) bool {
	switch s {
	case "@base", "@container", "@context", "@direction", "@graph", "@id", "@import", "@included", "@index", "@json", "@language", "@list",
		"@nest", "@none", "@prefix", "@propagate", "@protected", "@reverse", "@set", "@type", "@value", "@version", "@vocab":
		return true
	}
	return isDraftKeyword(s)
}

func isDraftKeyword(s string) bool { return s == "@annotation" || s == "@reifies" || s == "@triple" }

// looksLikeKeyword holds for "@" and letters, which the specification keeps for its later versions.
func looksLikeKeyword(s string) bool {
	if len(s) < 2 || s[0] != '@' {
		return false
	}
	for i := 1; i < len(s); i++ {
		if !lexical.IsLetter(s[i]) {
			return false
		}
	}
	return true
}

func isReserved(s string) bool { return looksLikeKeyword(s) && !isKeyword(s) }
func isBlank(s string) bool    { return strings.HasPrefix(s, "_:") }
func isResource(s string) bool { return iri.IsAbsolute(s) || isBlank(s) }

// keyword returns the keyword that a key is or is an alias of, or "".
func (s *scope) keyword(key string) string {
	if isKeyword(key) {
		return key
	}
	if t := s.term(key); t != nil && isKeyword(t.iri) {
		return t.iri
	}
	return ""
}

// relativeTo says what a name that is not absolute may be relative to.
type relativeTo int

const (
	// toVocabulary also lets the name be a term.
	toVocabulary relativeTo = 1 << iota
	toBase
)

// splitCompact takes apart a name that may be a prefix and a suffix.
func splitCompact(name string) (prefix, suffix string, ok bool) {
	prefix, suffix, ok = strings.Cut(name, ":")
	return prefix, suffix, ok && prefix != "" && prefix != "_" && !strings.HasPrefix(suffix, "//")
}

// expand is the specification's IRI expansion. It returns "" for a name that
// stands for nothing, and a relative name as it is if nothing resolves it.
func (s *scope) expand(name string, relative relativeTo) string {
	if looksLikeKeyword(name) {
		if isKeyword(name) {
			return name
		}
		return ""
	}
	if relative&toVocabulary != 0 {
		if t := s.term(name); t != nil {
			return t.iri
		}
	}
	if prefix, suffix, ok := splitCompact(name); ok {
		if t := s.term(prefix); t != nil && t.isPrefix && t.iri != "" {
			return t.iri + suffix
		}
	}
	switch {
	case isResource(name):
		return name
	case relative&toVocabulary != 0 && s.vocabulary != "":
		return s.vocabulary + name
	case relative&toBase != 0 && s.base != "":
		resolved, _ := iri.Resolve(s.base, name) // a base is absolute
		return resolved
	}
	return name
}
