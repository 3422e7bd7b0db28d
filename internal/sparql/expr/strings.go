package expr

import (
	"encoding/hex"
	"fmt"
	"hash"
	"math"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/language"

	"github.com/triplemesh/triplemesh/rdf"
)

// built is the result of a call that allocates text, counted against maxHeld.
type built struct {
	env  *Env
	size int
	out  value
}

// hold accounts for a result of n bytes in place of the last one.
func (b *built) hold(n int) bool {
	if b.env.held+n-b.size > maxHeld {
		b.env.fail(fmt.Errorf("%w: the expressions hold more than %d MiB of strings at once", ErrLimit, maxHeld>>20))
		return false
	}
	b.env.held += n - b.size
	b.size = n
	return true
}

func (b *built) setString(text, tag string) *value {
	if !b.hold(len(text)) {
		return nil
	}
	return b.out.setString(text, tag)
}

// setBounded is setString for a function whose result may be longer than any term.
func (b *built) setBounded(function, text, tag string) *value {
	if !b.env.allows(function, len(text)) {
		return nil
	}
	return b.setString(text, tag)
}

// allows reports whether a function may build a string of n bytes.
func (e *Env) allows(function string, n int) bool {
	if n > maxString {
		e.fail(fmt.Errorf("%w: %s would build a string of more than %d MiB", ErrLimit, function, maxString>>20))
	}
	return e.err == nil
}

func length(out, v *value) *value {
	if v.kind != kindString {
		return nil
	}
	return out.setInteger(int64(utf8.RuneCountInString(v.text)))
}

// substring follows fn:substring: the characters at positions p, from 1, with
// round(start) ≤ p < round(start) + round(length).
func substring(_ *Env, args []node) evaluator {
	out := new(value)
	return func(row []rdf.Term) *value {
		v, start := args[0].eval(row), args[1].eval(row)
		if !v.is(kindString) || !start.is(kindNumber) {
			return nil
		}
		from, to := start.number.Round().Float64(), math.Inf(1)
		if len(args) == 3 {
			count := args[2].eval(row)
			if !count.is(kindNumber) {
				return nil
			}
			to = from + count.number.Round().Float64()
		}
		from = max(from, 1)
		if to > from {
			rest := v.text[runeOffset(v.text, from-1):]
			return out.setString(rest[:runeOffset(rest, to-from)], v.tag)
		}
		return out.setString("", v.tag)
	}
}

// runeOffset returns the bytes taken by text's first n characters.
func runeOffset(text string, n float64) int {
	if n < float64(len(text)) {
		left := int(n)
		for offset := range text {
			if left == 0 {
				return offset
			}
			left--
		}
	}
	return len(text)
}

func isASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// changeCase uses Unicode's full mappings, in which ß becomes SS.
func changeCase(ascii func(string) string, newCaser func(language.Tag, ...cases.Option) cases.Caser) builder {
	return func(env *Env, args []node) evaluator {
		result, caser := &built{env: env}, newCaser(language.Und)
		return func(row []rdf.Term) *value {
			switch v := args[0].eval(row); {
			case !v.is(kindString):
				return nil
			case isASCII(v.text):
				return result.setString(ascii(v.text), v.tag)
			default:
				return result.setString(caser.String(v.text), v.tag)
			}
		}
	}
}

// compatible reports whether b may be looked for in a.
func compatible(a, b *value) bool {
	return a.kind == kindString && b.kind == kindString && (b.tag == "" || strings.EqualFold(a.tag, b.tag))
}

func search(found func(text, part string) bool) builder {
	return binary(func(_, a, b *value) *value {
		if !compatible(a, b) {
			return nil
		}
		return boolean(found(a.text, b.text))
	})
}

func cut(choose func(before, after string) string) builder {
	return binary(func(out, a, b *value) *value {
		if !compatible(a, b) {
			return nil
		}
		if before, after, found := strings.Cut(a.text, b.text); found {
			return out.setString(choose(before, after), a.tag)
		}
		return out.setString("", "")
	})
}

var encodeForURI = percentEncoding("ENCODE_FOR_URI", func(c byte) bool {
	return c|0x20-'a' < 26 || c-'0' < 10 || c == '-' || c == '_' || c == '.' || c == '~'
})

// percentEncoding builds a function that escapes all bytes but those that it keeps.
func percentEncoding(name string, keeps func(c byte) bool) builder {
	const digits = "0123456789ABCDEF"
	return variadic(func(out *built, args []*value) *value {
		v := args[0]
		if v.kind != kindString {
			return nil
		}
		var encoded strings.Builder
		encoded.Grow(len(v.text))
		for i := range len(v.text) {
			if c := v.text[i]; keeps(c) {
				encoded.WriteByte(c)
			} else {
				encoded.Write([]byte{'%', digits[c>>4], digits[c&15]})
			}
		}
		return out.setBounded(name, encoded.String(), "")
	})
}

func concat(env *Env, args []node) evaluator {
	result, parts := &built{env: env}, make([]string, len(args))
	return func(row []rdf.Term) *value {
		tag, size := "", 0
		for i, arg := range args {
			v := arg.eval(row)
			if !v.is(kindString) {
				return nil
			}
			if i == 0 {
				tag = v.tag
			} else if !strings.EqualFold(tag, v.tag) {
				tag = ""
			}
			parts[i] = v.text
			size += len(v.text)
		}
		if !env.allows("CONCAT", size) {
			return nil
		}
		return result.setString(strings.Join(parts, ""), tag)
	}
}

// langMatches is the basic filtering of RFC 4647.
func langMatches(_, a, b *value) *value {
	if !a.isPlain() || !b.isPlain() {
		return nil
	}
	tag, wanted := a.text, b.text
	if wanted == "*" {
		return boolean(tag != "")
	}
	if len(tag) > len(wanted) && tag[len(wanted)] == '-' {
		tag = tag[:len(wanted)]
	}
	return boolean(strings.EqualFold(tag, wanted))
}

func digest(newHash func() hash.Hash) builder {
	return unary(func(out, v *value) *value {
		if !v.isPlain() {
			return nil
		}
		h := newHash()
		h.Write([]byte(v.text))
		return out.setString(hex.EncodeToString(h.Sum(nil)), "")
	})
}
