package rdfio

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// The classes of byte over which scanners run.
const (
	classIRI    = 1 << iota // ASCII that an IRI may hold
	classString             // anything that cannot end a string or start an escape
	className               // ASCII inside a name
	classTag                // what is taken for a language tag, well formed or not
	classHex
)

var classes = func() (table [256]uint8) {
	mark := func(class uint8, members string) {
		for i := range len(members) {
			table[members[i]] |= class
		}
	}
	mark(classIRI|className|classTag, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-")
	mark(classIRI|className, ".")
	mark(classIRI, "!#$%&'()*+,/:;=?@[]~")
	mark(classHex, "0123456789abcdefABCDEF")
	for c := range table {
		if strings.IndexByte("\"'\\\r\n", byte(c)) < 0 {
			table[c] |= classString
		}
	}
	return table
}()

// span returns how many bytes at the start of s are in a class.
func span(s string, class uint8) int {
	for i := range len(s) {
		if classes[s[i]]&class == 0 {
			return i
		}
	}
	return len(s)
}

func isLineEnd(c byte) bool { return c == '\n' || c == '\r' }

func lineLength(s string) int {
	if end := strings.IndexAny(s, "\r\n"); end >= 0 {
		return end
	}
	return len(s)
}

// startsLabel reports whether s may start a blank node's label or a local name.
func startsLabel(s string) bool {
	r, size := utf8.DecodeRuneInString(s)
	return lexical.IsLabelStart(r) && (r != utf8.RuneError || size > 1)
}

// nameLength returns how many bytes at the start of s are Turtle's PN_CHARS or
// dots, which are also what an XML name holds.
func nameLength(s string) int {
	for end := 0; ; {
		end += span(s[end:], className)
		if end == len(s) || s[end] < utf8.RuneSelf {
			return end
		}
		r, size := utf8.DecodeRuneInString(s[end:])
		if size == 1 || !lexical.IsNamePart(r) {
			return end
		}
		end += size
	}
}

// unescape replaces \u and \U escapes and, in a string, those such as \n.
// joinsPairs reads two escapes that are a UTF-16 pair, as some programs write them, as one character.
func unescape(text string, inString, joinsPairs bool) (string, error) {
	var unescaped strings.Builder
	for {
		backslash := strings.IndexByte(text, '\\')
		if backslash < 0 {
			break
		}
		r, size, err := readEscape(text[backslash:], inString)
		if err == nil && utf16.IsSurrogate(r) {
			r, size, err = readPair(text[backslash:], r, size, joinsPairs)
		}
		if err != nil {
			return "", err
		}
		unescaped.Grow(len(text))
		unescaped.WriteString(text[:backslash])
		unescaped.WriteRune(r)
		text = text[backslash+size:]
	}
	if unescaped.Len() == 0 {
		return text, nil
	}
	unescaped.WriteString(text)
	return unescaped.String(), nil
}

// readPair takes the half of a UTF-16 pair whose escape starts s, and returns the whole character.
func readPair(s string, half rune, size int, allowed bool) (rune, int, error) {
	other, more, _ := readEscape(s[size:], false)
	switch whole := utf16.DecodeRune(half, other); {
	case whole == utf8.RuneError:
		return 0, 0, fmt.Errorf(`%s is half of a UTF-16 pair; write the whole character, or \U and 8 digits`, s[:size])
	case !allowed:
		return 0, 0, fmt.Errorf(`%s is half of a UTF-16 pair; write \U%08X for the pair, or load leniently, which joins it`, s[:size], whole)
	default:
		return whole, size + more, nil
	}
}

// readEscape may return half of a UTF-16 pair.
func readEscape(s string, inString bool) (r rune, size int, err error) {
	switch {
	case strings.HasPrefix(s, `\u`):
		size = 6
	case strings.HasPrefix(s, `\U`):
		size = 10
	case !inString:
		return 0, 0, fmt.Errorf(`%#.2q is not allowed in an IRI; write a backslash as %%5C`, s)
	default:
		if len(s) > 1 {
			if meant, ok := lexical.Escaped(s[1]); ok {
				return rune(meant), 2, nil
			}
		}
		return 0, 0, fmt.Errorf(`%#.2q is not an escape; write a backslash as \\`, s)
	}
	code, err := strconv.ParseUint(s[2:min(size, len(s))], 16, 32)
	switch r = rune(code); {
	case err != nil || len(s) < size:
		return 0, 0, fmt.Errorf("%s must be followed by %d hexadecimal digits", s[:2], size-2)
	case !utf8.ValidRune(r) && !utf16.IsSurrogate(r):
		return 0, 0, fmt.Errorf("%s is not a Unicode character", s[:size])
	}
	return r, size, nil
}
