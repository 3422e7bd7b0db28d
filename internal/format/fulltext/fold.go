package fulltext

import (
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// accents are the marks that people leave out when they type: those of Latin, Greek and Cyrillic, the vowel points of Hebrew
// and Arabic, and the selectors of glyphs. The marks of other scripts tell words apart, and stay.
var accents = &unicode.RangeTable{
	R16: []unicode.Range16{
		{0x0300, 0x036f, 1}, {0x0483, 0x0489, 1}, {0x0591, 0x05bd, 1}, {0x05bf, 0x05c1, 2}, {0x05c2, 0x05c4, 2}, {0x05c5, 0x05c7, 2},
		{0x0610, 0x061a, 1}, {0x0640, 0x0640, 1}, {0x064b, 0x065f, 1}, {0x0670, 0x0670, 1},
		{0x1ab0, 0x1aff, 1}, {0x1dc0, 0x1dff, 1}, {0xfe00, 0xfe0f, 1}, {0xfe20, 0xfe2f, 1},
	},
	R32: []unicode.Range32{{0xe0100, 0xe01ef, 1}},
}

// respelled has the characters that Unicode does not take apart, as people type them without the key. A space of no width parts words.
var respelled = map[rune]string{
	'ß': "ss", 'æ': "ae", 'œ': "oe", 'ø': "o", 'ł': "l", 'đ': "d", 'ð': "d", 'ħ': "h", 'ŧ': "t", 'þ': "th", '’': "'", '\u200b': " ",
}

// Fold returns a text in lower case, without accents or invisible characters, and with ligatures and wide forms spelled plainly.
// It works on each character by itself, so the fold of a part of a text is part of the text's fold.
func Fold(text string) string {
	plain := 0
	for plain < len(text) && text[plain] < utf8.RuneSelf {
		plain++
	}
	if plain == len(text) {
		return strings.ToLower(text)
	}
	var folded strings.Builder
	folded.Grow(len(text))
	for _, r := range text {
		if r < utf8.RuneSelf {
			folded.WriteRune(unicode.ToLower(r))
		} else {
			folded.WriteString(blockOf(r)[r%blockRunes])
		}
	}
	return folded.String()
}

const blockRunes = 128

// foldedBlocks keeps the folds of the characters, a block at a time, once one of a block has been met.
var foldedBlocks [(unicode.MaxRune + 1) / blockRunes]atomic.Pointer[[blockRunes]string]

func blockOf(r rune) *[blockRunes]string {
	block := foldedBlocks[r/blockRunes].Load()
	if block == nil {
		block = new([blockRunes]string)
		for i := range block {
			block[i] = foldRune(r - r%blockRunes + rune(i))
		}
		foldedBlocks[r/blockRunes].Store(block)
	}
	return block
}

func foldRune(whole rune) string {
	var folded strings.Builder
	for _, r := range norm.NFKD.String(string(whole)) {
		r = unicode.ToLower(unicode.ToUpper(r))
		if spelling, ok := respelled[r]; ok {
			folded.WriteString(spelling)
		} else if !unicode.In(r, accents, unicode.Cf) {
			folded.WriteRune(r)
		}
	}
	return folded.String()
}
