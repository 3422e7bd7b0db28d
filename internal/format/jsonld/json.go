package jsonld

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
)

// document is a JSON text with an index of its objects and arrays. Strings and numbers take no room in the index.
type document struct {
	url, text string
	// name stands for a context in messages.
	name string
	// boxes has an entry for each object and array, in the order that they open.
	boxes []box
	// marks holds the position of every markBytes-th byte, as far as errors have needed it.
	marks []lexical.Position
}

// box says where an object or array ends, and how many have opened by then.
type box struct{ end, next int32 }

const (
	boxBytes  = 8
	markBytes = 1 << 10
)

// mostBoxes is at least the number of objects and arrays in a valid text.
func (d *document) mostBoxes() int {
	return min(strings.Count(d.text, "{")+strings.Count(d.text, "["), len(d.text)/2)
}

// index checks the text and fills boxes. All other methods rely on it.
func (d *document) index() *Error {
	if bad := lexical.FirstInvalidUTF8(d.text); bad >= 0 {
		return d.errorAt(bad, "the text is not valid UTF-8; save it as UTF-8 or name its charset, as in --charset windows-1252")
	}
	if data := []byte(d.text); !json.Valid(data) {
		return d.explainSyntax(json.Unmarshal(data, &struct{}{}))
	}
	d.boxes = make([]box, 0, d.mostBoxes())
	var open []int
	for i := 0; i < len(d.text); i++ {
		switch d.text[i] {
		case '"':
			i = stringEnd(d.text, i) - 1
		case '{', '[':
			if len(open) == maxDepth {
				return d.tooDeep(i)
			}
			open, d.boxes = append(open, len(d.boxes)), append(d.boxes, box{})
		case '}', ']':
			d.boxes[open[len(open)-1]] = box{end: int32(i + 1), next: int32(len(d.boxes))}
			open = open[:len(open)-1]
		}
	}
	return nil
}

func (d *document) explainSyntax(err error) *Error {
	offset := 0
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = max(0, int(syntax.Offset)-1)
	}
	if strings.Contains(err.Error(), "max depth") {
		return d.tooDeep(offset)
	}
	if strings.Contains(err.Error(), "'{' after top-level value") {
		return d.errorAt(offset, "malformed JSON: a second document starts here; make the documents the items of one array")
	}
	return d.errorAt(offset, fmt.Sprintf("malformed JSON: %v", err))
}

func (d *document) tooDeep(offset int) *Error {
	return d.errorAt(offset, fmt.Sprintf("objects and arrays are nested more than %d deep", maxDepth))
}

func (d *document) errorAt(offset int, cause string) *Error {
	if d.marks == nil {
		d.marks = []lexical.Position{{}}
	}
	for n := len(d.marks); n <= offset/markBytes; n++ {
		d.marks = append(d.marks, d.marks[n-1].After(d.text[(n-1)*markBytes:n*markBytes]))
	}
	return &Error{At: d.marks[offset/markBytes].After(d.text[offset-offset%markBytes : offset]), Cause: cause}
}

// stringEnd returns the offset past the string that starts at an offset.
func stringEnd(text string, start int) int {
	for end := start + 1; ; end++ {
		end += strings.IndexByte(text[end:], '"')
		escapes := 0
		for text[end-1-escapes] == '\\' {
			escapes++
		}
		if escapes%2 == 0 {
			return end + 1
		}
	}
}

// value is a place in a document where a JSON value starts. The zero value stands for one that is absent.
type value struct {
	document *document
	at       int32
	// box is how many objects and arrays open before it.
	box int32
}

func (d *document) root() value { return value{document: d}.skipSeparators() }

func (v value) skipSeparators() value {
	for text := v.document.text; text[v.at] <= ' ' || text[v.at] == ',' || text[v.at] == ':'; {
		v.at++
	}
	return v
}

func (v value) first() byte {
	if !v.exists() {
		return 0
	}
	return v.document.text[v.at]
}

func (v value) exists() bool   { return v.document != nil }
func (v value) isObject() bool { return v.first() == '{' }
func (v value) isArray() bool  { return v.first() == '[' }
func (v value) isString() bool { return v.first() == '"' }
func (v value) isNull() bool   { return v.first() == 'n' }
func (v value) isTrue() bool   { return v.first() == 't' }
func (v value) isBool() bool   { return v.first() == 't' || v.first() == 'f' }

// is reports whether the value is a given string.
func (v value) is(text string) bool { return v.isString() && v.text() == text }

// past returns the place where the value ends.
func (v value) past() value {
	switch text := v.document.text; text[v.at] {
	case '{', '[':
		b := v.document.boxes[v.box]
		v.at, v.box = b.end, b.next
	case '"':
		v.at = int32(stringEnd(text, int(v.at)))
	default:
		for int(v.at) < len(text) && text[v.at] > ' ' && text[v.at] != ',' && text[v.at] != ']' && text[v.at] != '}' {
			v.at++
		}
	}
	return v
}

// raw returns the value as it is written.
func (v value) raw() string { return v.document.text[v.at:v.past().at] }

func (v value) describe() string {
	switch {
	case v.isObject():
		return "an object"
	case v.isArray():
		return "an array"
	default:
		return fmt.Sprintf("%.60s", v.raw())
	}
}

func (v value) errorf(format string, args ...any) *Error {
	return v.document.errorAt(int(v.at), fmt.Sprintf(format, args...))
}

// text returns what a string says. An escape that is half of a UTF-16 pair
// becomes a byte that is not UTF-8, so that no term with one is valid.
func (v value) text() string {
	written := v.raw()
	written = written[1 : len(written)-1]
	if strings.IndexByte(written, '\\') < 0 {
		return written
	}
	var text strings.Builder
	text.Grow(len(written))
	for {
		plain, escape, found := strings.Cut(written, `\`)
		text.WriteString(plain)
		switch {
		case !found:
			return text.String()
		case escape[0] == 'u':
			written = unescapeUnicode(&text, escape[1:])
		case escape[0] == '/':
			written = escape
		default:
			meant, _ := lexical.Escaped(escape[0])
			text.WriteByte(meant)
			written = escape[1:]
		}
	}
}

// unescapeUnicode takes the text after a \u, and returns what is left of it.
func unescapeUnicode(text *strings.Builder, digits string) (rest string) {
	unit := func(digits string) rune {
		code, _ := strconv.ParseUint(digits[:4], 16, 16)
		return rune(code)
	}
	first, rest := unit(digits), digits[4:]
	if !utf16.IsSurrogate(first) {
		text.WriteRune(first)
		return rest
	}
	if second, ok := strings.CutPrefix(rest, `\u`); ok {
		if pair := utf16.DecodeRune(first, unit(second)); pair != utf8.RuneError {
			text.WriteRune(pair)
			return second[4:]
		}
	}
	text.WriteByte(0xff)
	return rest
}

// children yields an array's items, or an object's keys and values in turn.
func (v value) children(yield func(value) bool) {
	child := value{v.document, v.at + 1, v.box + 1}.skipSeparators()
	for child.first() != ']' && child.first() != '}' && yield(child) {
		child = child.past().skipSeparators()
	}
}

// items yields an array's items. Any other value stands for itself.
func (v value) items() iter.Seq[value] {
	return func(yield func(value) bool) {
		if v.isArray() {
			v.children(yield)
		} else {
			yield(v)
		}
	}
}

// member is a key of an object, with its value.
type member struct {
	key   string
	keyAt int32
	value
}

// keyPlace is where messages about the key point.
func (m member) keyPlace() value { return value{document: m.document, at: m.keyAt} }

// members yields those of an object as they are written.
func (v value) members(yield func(member) bool) {
	key := value{v.document, v.at + 1, v.box + 1}.skipSeparators()
	for key.first() != '}' {
		m := member{key: key.text(), keyAt: key.at, value: key.past().skipSeparators()}
		if !yield(m) {
			return
		}
		key = m.past().skipSeparators()
	}
}

// get returns an object's last member with a key. Its value is absent if there is none.
func (v value) get(key string) (found member) {
	if v.isObject() {
		for m := range v.members {
			if m.key == key {
				found = m
			}
		}
	}
	return found
}
