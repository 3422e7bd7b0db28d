package rdfterm

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

// HasTag reports whether a literal, or the one inside a triple term, has a language tag. Only such a term has several spellings.
func HasTag(t rdf.Term) bool { return lexical.TagOffset(string(t)) > 0 }

// Fold returns the spelling with the tag in lower case. Two terms are Equal exactly when they fold alike.
func Fold(t rdf.Term) rdf.Term {
	tag := lexical.TagOffset(string(t))
	if tag == 0 {
		return t
	}
	if lower := rdf.Term(strings.ToLower(string(t[tag:]))); lower != t[tag:] {
		return t[:tag] + lower
	}
	return t
}

// tagBounds returns where the term's tag lies, without its direction. It is empty if there is none.
func tagBounds(t rdf.Term) (start, end int) {
	start = lexical.TagOffset(string(t))
	if start == 0 {
		return 0, 0
	}
	return start, start + lexical.TagLength(string(t[start:]))
}

// TagLetters returns how many letters the term's tag has. Each of them doubles the number of its spellings.
func TagLetters(t rdf.Term) (letters int) {
	for at, end := tagBounds(t); at < end; at++ {
		if lexical.IsLetter(t[at]) {
			letters++
		}
	}
	return letters
}

// HasFewSpellings reports whether a term has no tag, or one whose spellings are quickly listed: those of en-GB on a short text.
func HasFewSpellings(t rdf.Term) bool {
	const maxLetters, maxBytes = 4, 16 << 10
	letters := TagLetters(t)
	return letters == 0 || letters <= maxLetters && len(t)<<letters <= maxBytes
}

// AppendSpellings appends all the terms that are Equal to t, starting with t. The caller must bound their number and size.
func AppendSpellings(dst []rdf.Term, t rdf.Term) []rdf.Term {
	const caseBit = 'a' - 'A'
	first := len(dst)
	dst = append(dst, t)
	for at, end := tagBounds(t); at < end; at++ {
		if !lexical.IsLetter(t[at]) {
			continue
		}
		otherCase := rdf.Term(rune(t[at] ^ caseBit))
		for _, spelling := range dst[first:] {
			dst = append(dst, spelling[:at]+otherCase+spelling[at+1:])
		}
	}
	return dst
}
