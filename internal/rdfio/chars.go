package rdfio

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/rdf"
)

// The classes of byte over which scanners run.
const (
	classIRI    = 1 << iota // ASCII that an IRI may hold
	classString             // anything that cannot end a string or start an escape
	className               // ASCII inside a name
	classTag                // what is taken for a language tag, well formed or not
	classLetter
	classDigit
	classHex
)

var classes = func() (table [256]uint8) {
	mark := func(class uint8, members string) {
		for i := range len(members) {
			table[members[i]] |= class
		}
	}
	const letters, digits = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ", "0123456789"
	mark(classIRI|className|classTag|classLetter, letters)
	mark(classIRI|className|classTag|classDigit|classHex, digits)
	mark(classIRI|className|classTag, "_-")
	mark(classIRI|className, ".")
	mark(classIRI, "!#$%&'()*+,/:;=?@[]~")
	mark(classHex, "abcdefABCDEF")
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

func lineLength(s string) int {
	if end := strings.IndexAny(s, "\r\n"); end >= 0 {
		return end
	}
	return len(s)
}

// isNameStart is Turtle's PN_CHARS_BASE. XML names start with the same, or "_".
func isNameStart(r rune) bool {
	switch {
	case r < 0xc0:
		return classes[r]&classLetter != 0
	case r < 0x2000:
		return r != 0xd7 && r != 0xf7 && r != 0x37e && (r < 0x300 || r > 0x36f)
	case r <= 0x3000:
		return r == 0x200c || r == 0x200d || 0x2070 <= r && r <= 0x218f || 0x2c00 <= r && r <= 0x2fef
	default:
		return r <= 0xd7ff || 0xf900 <= r && r <= 0xfdcf || 0xfdf0 <= r && r <= 0xfffd || 0x10000 <= r && r <= 0xeffff
	}
}

// startsLabel reports whether s may start a blank node's label or a local name.
func startsLabel(s string) bool {
	r, size := utf8.DecodeRuneInString(s)
	return r == '_' || '0' <= r && r <= '9' || isNameStart(r) && (r != utf8.RuneError || size > 1)
}

// nameLength returns how many bytes at the start of s are Turtle's PN_CHARS or
// dots, which are also what an XML name holds.
func nameLength(s string) int {
	for end := 0; ; {
		if end += span(s[end:], className); end == len(s) || s[end] < utf8.RuneSelf {
			return end
		}
		r, size := utf8.DecodeRuneInString(s[end:])
		joins := r == 0xb7 || 0x300 <= r && r <= 0x36f || r == 0x203f || r == 0x2040
		if size == 1 || !joins && !isNameStart(r) {
			return end
		}
		end += size
	}
}

func isLanguageTag(tag string) bool {
	for class := uint8(classLetter); ; class |= classDigit {
		size := span(tag, class)
		if size == 0 || size == len(tag) || tag[size] != '-' {
			return size > 0 && size == len(tag)
		}
		tag = tag[size+1:]
	}
}

// scanNumber returns the size and datatype of the Turtle number that starts s, or 0.
func scanNumber(s string) (size int, datatype rdf.Term) {
	size = signLength(s)
	digits := span(s[size:], classDigit)
	size, datatype = size+digits, xsdInteger
	if strings.HasPrefix(s[size:], ".") {
		fraction := span(s[size+1:], classDigit)
		if fraction > 0 || exponentLength(s[size+1:]) > 0 {
			size, digits, datatype = size+1+fraction, digits+fraction, xsdDecimal
		}
	}
	if digits == 0 {
		return 0, ""
	}
	if exponent := exponentLength(s[size:]); exponent > 0 {
		return size + exponent, xsdDouble
	}
	return size, datatype
}

func signLength(s string) int {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return 1
	}
	return 0
}

func exponentLength(s string) int {
	if s == "" || s[0]|0x20 != 'e' {
		return 0
	}
	start := 1 + signLength(s[1:])
	if digits := span(s[start:], classDigit); digits > 0 {
		return start + digits
	}
	return 0
}

// unescape replaces \u and \U escapes and, in a string, those such as \n.
func unescape(text string, inString bool) (string, error) {
	var unescaped strings.Builder
	for {
		backslash := strings.IndexByte(text, '\\')
		if backslash < 0 {
			break
		}
		r, size, err := readEscape(text[backslash:], inString)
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

func readEscape(s string, inString bool) (r rune, size int, err error) {
	switch {
	case strings.HasPrefix(s, `\u`):
		size = 6
	case strings.HasPrefix(s, `\U`):
		size = 10
	case !inString:
		return 0, 0, fmt.Errorf(`%#.2q is not allowed in an IRI; write a backslash as %%5C`, s)
	case len(s) > 1 && strings.IndexByte(`tbnrf"'\`, s[1]) >= 0:
		return rune("\t\b\n\r\f\"'\\"[strings.IndexByte(`tbnrf"'\`, s[1])]), 2, nil
	default:
		return 0, 0, fmt.Errorf(`%#.2q is not an escape; write a backslash as \\`, s)
	}
	code, err := strconv.ParseUint(s[2:min(size, len(s))], 16, 32)
	switch r = rune(code); {
	case err != nil || len(s) < size:
		return 0, 0, fmt.Errorf("%s must be followed by %d hexadecimal digits", s[:2], size-2)
	case utf16.IsSurrogate(r):
		return 0, 0, fmt.Errorf(`%s is half of a UTF-16 pair; write the whole character, or \U and 8 digits`, s[:size])
	case !utf8.ValidRune(r):
		return 0, 0, fmt.Errorf("%s is not a Unicode character", s[:size])
	}
	return r, size, nil
}
