package jsonld

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/rdf"
)

func (r *reader) jsonLiteral(v value) (node, error) {
	defer r.release(r.held)
	if err := r.hold(3 * min(len(v.raw()), maxLiteralBytes)); err != nil {
		return node{}, err
	}
	text, err := r.appendCanonical(nil, v)
	if err != nil {
		return node{}, err
	}
	if len(text) > maxLiteralBytes {
		return node{flaw: v.errorf("the JSON literal is over the limit of %d MiB", maxLiteralBytes>>20)}, nil
	}
	return checked(v, rdf.TypedLiteral(string(text), rdfJSON)), nil
}

// sameJSON reports whether two values differ at most in spelling and in the order of their keys.
func (r *reader) sameJSON(a, b value) bool {
	r.work += int64(len(a.raw()) + len(b.raw()))
	if a.raw() == b.raw() {
		return true
	}
	first, firstErr := r.appendCanonical(nil, a)
	second, secondErr := r.appendCanonical(nil, b)
	return firstErr == nil && secondErr == nil && len(first) <= maxLiteralBytes && bytes.Equal(first, second)
}

// appendCanonical writes a value as RFC 8785 does. It writes little more once dst is too long for a literal.
func (r *reader) appendCanonical(dst []byte, v value) (_ []byte, err error) {
	switch {
	case len(dst) > maxLiteralBytes:
		return dst, nil
	case v.isObject():
		return r.appendCanonicalObject(dst, v)
	case v.isString():
		return AppendString(dst, v.text()), nil
	case v.isNull() || v.isBool():
		return append(dst, v.raw()...), nil
	case !v.isArray():
		return appendCanonicalNumber(dst, v.raw()), nil
	}
	dst = append(dst, '[')
	start := len(dst)
	for item := range v.children {
		if len(dst) > start {
			dst = append(dst, ',')
		}
		dst, err = r.appendCanonical(dst, item)
		if err != nil || len(dst) > maxLiteralBytes {
			break
		}
	}
	return append(dst, ']'), err
}

func (r *reader) appendCanonicalObject(dst []byte, object value) ([]byte, error) {
	defer r.release(r.held)
	members, err := r.sorted(object, compareAsUTF16)
	dst = append(dst, '{')
	for i := 0; i < len(members) && err == nil && len(dst) <= maxLiteralBytes; i++ {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst, err = r.appendCanonical(append(AppendString(dst, members[i].key), ':'), members[i].value)
	}
	return append(dst, '}'), err
}

// compareAsUTF16 differs from the order of bytes in that characters beyond U+FFFF come before U+E000.
func compareAsUTF16(a, b string) int {
	weight := func(c rune) rune {
		if 0xe000 <= c && c <= 0xffff {
			return c + utf8.MaxRune
		}
		return c
	}
	for a != "" && b != "" {
		first, firstSize := utf8.DecodeRuneInString(a)
		second, secondSize := utf8.DecodeRuneInString(b)
		if first != second {
			return cmp.Compare(weight(first), weight(second))
		}
		a, b = a[firstSize:], b[secondSize:]
	}
	return cmp.Compare(len(a), len(b))
}

func appendCanonicalNumber(dst []byte, written string) []byte {
	switch number, err := strconv.ParseFloat(written, 64); {
	case err != nil:
		return append(dst, written...)
	case number == 0:
		return append(dst, '0')
	case 1e-6 <= math.Abs(number) && math.Abs(number) < 1e21:
		return strconv.AppendFloat(dst, number, 'f', -1, 64)
	default:
		mantissa, exponent := scientific(number)
		return fmt.Appendf(dst, "%se%+d", mantissa, exponent)
	}
}

// AppendString writes a JSON string. It escapes no more than it must, as canonical JSON does.
func AppendString(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c >= ' ':
			dst = append(dst, c)
		case '\b' <= c && c <= '\r' && c != '\v':
			dst = append(dst, '\\', "btn fr"[c-'\b'])
		default:
			dst = fmt.Appendf(dst, `\u%04x`, c)
		}
	}
	return append(dst, '"')
}
