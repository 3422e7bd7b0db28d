package fulltext

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/cue"
)

// Clauses returns some that every text which matches meets. There are none for a search such as NOT word.
func (q *Query) Clauses() []cue.Clause { return q.clauses(q.root) }

func (q *Query) clauses(c *condition) (all []cue.Clause) {
	switch {
	case c.isTerm() && q.whole:
		return wholeClauses(q.terms[c.term].words[0])
	case c.isTerm():
		return phraseClauses(q.terms[c.term].words)
	}
	for _, part := range c.must {
		all = append(all, q.clauses(part)...)
	}
	if len(c.must) > 0 || len(c.should) == 0 {
		return all
	}
	alternatives := make([][]cue.Clause, len(c.should))
	for i, part := range c.should {
		alternatives[i] = q.clauses(part)
	}
	return cue.Either(alternatives...)
}

func phraseClauses(words []string) (all []cue.Clause) {
	for i, word := range words {
		switch {
		case isPair(words, i):
			word += words[i+1]
		case isPair(words, i-1):
			continue
		case startsUnspaced(word):
			word += anyRun
		}
		pieces := piecesOf(word)
		switch {
		case len(pieces) == 0:
		case pieces[0] == word:
			all = append(all, cue.Clause{{Fit: cue.Exact, Text: word}})
		case strings.HasPrefix(word, pieces[0]):
			all = append(all, cue.Clause{{Fit: cue.Prefix, Text: pieces[0]}})
		default:
			all = append(all, cue.Clause{{Fit: cue.Infix, Text: slices.MaxFunc(pieces, func(a, b string) int { return len(a) - len(b) })}})
		}
	}
	return all
}

// piecesOf returns what lies between a pattern's wildcards.
func piecesOf(pattern string) []string {
	return strings.FieldsFunc(pattern, func(r rune) bool { return strings.ContainsRune(wildcards, r) })
}

func wholeClauses(pattern string) (all []cue.Clause) {
	pieces := piecesOf(pattern)
	for i, piece := range pieces {
		all = append(all, Containing(piece, i == 0 && strings.HasPrefix(pattern, piece), i == len(pieces)-1 && strings.HasSuffix(pattern, piece))...)
	}
	return all
}

// isSolid reports whether a character is one of those between which there is never a word boundary.
func isSolid(r rune) bool {
	return '0' <= r && r <= '9' || unicode.In(r, unicode.Ll, unicode.Lo) && unicode.In(r,
		unicode.Latin, unicode.Greek, unicode.Cyrillic, unicode.Armenian, unicode.Georgian, unicode.Hebrew, unicode.Arabic, unicode.Devanagari, unicode.Hangul)
}

// Containing returns clauses that every text meets which has some characters in it, in whatever case.
// atStart and atEnd say that the text starts or ends with them.
func Containing(characters string, atStart, atEnd bool) (all []cue.Clause) {
	rest := Fold(characters)
	if atEnd {
		rest += " "
	}
	add := func(fit cue.Fit, text string) { all = append(all, cue.Clause{{Fit: fit, Text: text}}) }
	// Where a word starts beside punctuation depends on what is around that, so only a space is taken for a boundary.
	for afterSpace, inPair := atStart, false; rest != ""; {
		first, size := utf8.DecodeRuneInString(rest)
		switch {
		case isUnspaced(first):
			size = len(unspacedWord(rest))
			if startsUnspaced(rest[size:]) {
				add(cue.Prefix, rest[:size]+unspacedWord(rest[size:]))
			} else if !inPair {
				add(cue.Prefix, rest[:size])
			}
		case isSolid(first):
			size = len(rest) - len(strings.TrimLeftFunc(rest, isSolid))
			fit := cue.Infix
			if afterSpace && strings.HasPrefix(rest[size:], " ") {
				fit = cue.Exact
			} else if afterSpace {
				fit = cue.Prefix
			}
			add(fit, rest[:size])
		}
		rest, afterSpace, inPair = rest[size:], first == ' ', isUnspaced(first)
	}
	return all
}
