// Package lexical holds the rules of spelling that Turtle, its relatives and SPARQL
// share, and the way that faults in any of them are located.
package lexical

import (
	"strings"
	"unicode/utf8"
)

// IsLetter reports whether c is an ASCII letter.
func IsLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// IsDigit reports whether c is an ASCII digit.
func IsDigit(c byte) bool { return '0' <= c && c <= '9' }

// IsNameStart is the grammars' PN_CHARS_BASE. XML names start with the same, or "_".
func IsNameStart(r rune) bool {
	switch {
	case r < 0xc0:
		return IsLetter(byte(r))
	case r < 0x2000:
		return r != 0xd7 && r != 0xf7 && r != 0x37e && (r < 0x300 || r > 0x36f)
	case r <= 0x3000:
		return r == 0x200c || r == 0x200d || 0x2070 <= r && r <= 0x218f || 0x2c00 <= r && r <= 0x2fef
	default:
		return r <= 0xd7ff || 0xf900 <= r && r <= 0xfdcf || 0xfdf0 <= r && r <= 0xfffd || 0x10000 <= r && r <= 0xeffff
	}
}

// IsLabelStart reports whether r may start a blank node's label, a local name or a variable.
func IsLabelStart(r rune) bool { return r == '_' || '0' <= r && r <= '9' || IsNameStart(r) }

// IsNamePart is the grammars' PN_CHARS.
func IsNamePart(r rune) bool {
	return IsLabelStart(r) || r == '-' || r == 0xb7 || 0x300 <= r && r <= 0x36f || r == 0x203f || r == 0x2040
}

// LocalEscapes lists the characters that may follow a backslash in a local name.
const LocalEscapes = `_~.-!$&'()*+,;=/?#@%`

// Escaped returns what a backslash and c stand for in a string, if they are an escape such as \n.
func Escaped(c byte) (meant byte, ok bool) {
	if at := strings.IndexByte(`tbnrf"'\`, c); at >= 0 {
		return "\t\b\n\r\f\"'\\"[at], true
	}
	return 0, false
}

// TagLength returns the size of the language tag, without "@", that starts s, or 0.
func TagLength(s string) (size int) {
	for i, first := 0, true; i < len(s); i++ {
		switch c := s[i]; {
		case IsLetter(c) || !first && IsDigit(c):
			size = i + 1
		case c == '-' && i > 0 && size == i:
			first = false
		default:
			return size
		}
	}
	return size
}

// IsTag reports whether all of s is a language tag.
func IsTag(s string) bool { return s != "" && TagLength(s) == len(s) }

// FirstInvalidUTF8 returns the offset of the first byte that is not UTF-8, or -1.
func FirstInvalidUTF8(text string) int {
	if utf8.ValidString(text) {
		return -1
	}
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)) {
			return i
		}
	}
	return -1
}
