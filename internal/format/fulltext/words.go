// Package fulltext finds words in strings, and ranks strings by a search. It knows nothing of quads or indexes.
//
// A text is folded (fold.go), and then cut at Unicode's word boundaries. In the scripts that are written without spaces each character
// counts as a word, so that what is searched for in them is a phrase. query.go reads a search, match.go tests a text against it,
// and rank.go scores those that match. clauses.go says what cues a text must have to match, or to contain some characters.
//
// Cues are stored, and a quad's entries are deleted by deriving them again. So what Cues returns is part of the storage format.
package fulltext

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/clipperhouse/uax29/v2/words"

	"github.com/triplemesh/triplemesh/internal/format/cue"
)

// isUnspaced reports whether a character is a letter of a script that is written without spaces.
func isUnspaced(r rune) bool {
	const firstThai, longVowel = 0x0e00, 'ー'
	return r >= firstThai && (r == longVowel || unicode.In(r, unicode.L, unicode.Nl) &&
		unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar))
}

func startsUnspaced(word string) bool {
	r, _ := utf8.DecodeRuneInString(word)
	return isUnspaced(r)
}

// unspacedWord returns the first character of a text, with its marks.
func unspacedWord(text string) string {
	_, size := utf8.DecodeRuneInString(text)
	return text[:len(text)-len(strings.TrimLeftFunc(text[size:], unicode.IsMark))]
}

func isLetterOrNumber(r rune) bool { return unicode.IsLetter(r) || unicode.IsNumber(r) }

// appendWords appends those of a folded text.
func appendWords(dst []string, folded string) []string {
	for folded != "" {
		end := strings.IndexFunc(folded, isUnspaced)
		if end == 0 {
			word := unspacedWord(folded)
			dst, folded = append(dst, word), folded[len(word):]
			continue
		}
		if end < 0 {
			end = len(folded)
		}
		for parts := words.FromString(folded[:end]); parts.Next(); {
			if part := parts.Value(); strings.ContainsFunc(part, isLetterOrNumber) && part[0] > ' ' {
				dst = append(dst, part)
			}
		}
		folded = folded[end:]
	}
	return dst
}

// Words returns a text's words, folded.
func Words(text string) []string { return appendWords(nil, Fold(text)) }

// isPair reports whether a word and the next are both of scripts without spaces.
func isPair(words []string, at int) bool {
	return at >= 0 && at+1 < len(words) && startsUnspaced(words[at]) && startsUnspaced(words[at+1])
}

// Cues returns those of a text, in order and each once. They are its words. A character of a script without spaces is too common
// to go by, so its cue also has the next one. No cue has a byte below a space.
func Cues(text string) []string {
	cues := Words(text)
	for i, word := range cues {
		if isPair(cues, i) {
			word += cues[i+1]
		}
		cues[i] = cue.Cut(word)
	}
	slices.Sort(cues)
	return slices.Compact(cues)
}
