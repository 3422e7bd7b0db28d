package rdfio

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// This file deals with character references to the halves of a UTF-16 pair, as in &#xD83D;&#xDE00;.
// XML forbids them, and encoding/xml would turn each into U+FFFD without a word.

// pairLookahead is the most text that a pair of references is looked for in.
const pairLookahead = 64

// firstReference returns the character that a reference at the start of a text names, and the reference's size, or 0.
func firstReference(text string) (r rune, size int) {
	digits, opened := strings.CutPrefix(text, "&#")
	if !opened {
		return 0, 0
	}
	digits, _, closed := strings.Cut(digits, ";")
	size, base := len("&#;")+len(digits), 10
	if hex, isHex := strings.CutPrefix(digits, "x"); isHex {
		digits, base = hex, 16
	}
	code, err := strconv.ParseUint(digits, base, 31)
	if !closed || err != nil {
		return 0, 0
	}
	return rune(code), size
}

// joinedPair returns one reference that is as long as the pair which starts a text, or "" if there is none.
func joinedPair(text string) string {
	high, size := firstReference(text)
	low, more := firstReference(text[size:])
	whole := utf16.DecodeRune(high, low)
	if whole == utf8.RuneError {
		return ""
	}
	return fmt.Sprintf("&#x%0*X;", size+more-len("&#x;"), whole)
}

// joinPairs replaces each pair in a text.
func joinPairs(text string) string {
	mended := []byte(text)
	for at := range len(text) {
		if text[at] == '&' {
			copy(mended[at:], joinedPair(text[at:min(at+1+pairLookahead, len(text))]))
		}
	}
	return string(mended)
}

// checkReference is called just after an "&". It refuses half of a pair, unless it may join that with the other half.
func (s *xmlScanner) checkReference() error {
	in := s.in
	for len(in.text)-in.end < pairLookahead && in.fill() {
	}
	text := in.text[in.end-1 : min(in.end+pairLookahead, len(in.text))]
	r, size := firstReference(text)
	// In a comment, a CDATA section or a processing instruction, "&" starts nothing.
	if token := in.text[in.start:]; !utf16.IsSurrogate(r) || strings.HasPrefix(token, "<!") || strings.HasPrefix(token, "<?") {
		return nil
	}
	joined := joinedPair(text)
	if joined != "" && s.joinsPairs {
		s.replacement = joined[1:]
		return nil
	}
	in.start = in.end - 1
	if joined != "" {
		return s.fail("%s is half of a UTF-16 pair; write the whole character, or load leniently, which joins it", text[:size])
	}
	return s.fail("%s is half of a UTF-16 pair; write the whole character", text[:size])
}
