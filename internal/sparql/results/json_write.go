package results

import (
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/rdf"
)

type jsonEncoder struct {
	vars []string
	// keys holds each column's `"name":`.
	keys      []string
	separator string
}

func newJSONEncoder(vars []string) *jsonEncoder {
	e := &jsonEncoder{vars: vars, separator: "\n"}
	for _, name := range vars {
		e.keys = append(e.keys, string(appendJSONKey(nil, name)))
	}
	return e
}

func (e *jsonEncoder) start(dst []byte) []byte {
	dst = append(dst, `{"head":{"vars":[`...)
	for i, name := range e.vars {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(appendJSONText(append(dst, '"'), name), '"')
	}
	return append(dst, `]},"results":{"bindings":[`...)
}

func (e *jsonEncoder) row(dst []byte, row []rdf.Term) ([]byte, error) {
	dst = append(append(dst, e.separator...), '{')
	e.separator = ",\n"
	for i, key := range e.keys {
		if row[i] != "" {
			dst = append(appendJSONTerm(append(dst, key...), row[i]), ',')
		}
	}
	return closeObject(dst), nil
}

func (*jsonEncoder) end(dst []byte) ([]byte, bool) { return append(dst, "\n]}}\n"...), true }

func (*jsonEncoder) abort(dst []byte) []byte { return append(dst, '\n') }

// AppendBinding appends one row as an object of SPARQL JSON results, on one line.
func AppendBinding(dst []byte, vars []string, row []rdf.Term) []byte {
	dst = append(dst, '{')
	for i, name := range vars {
		if row[i] != "" {
			dst = append(appendJSONTerm(appendJSONKey(dst, name), row[i]), ',')
		}
	}
	return closeObject(dst)
}

// closeObject puts the brace in place of the last member's comma.
func closeObject(dst []byte) []byte {
	if last := len(dst) - 1; dst[last] == ',' {
		dst = dst[:last]
	}
	return append(dst, '}')
}

func appendJSONKey(dst []byte, name string) []byte {
	return append(appendJSONText(append(dst, '"'), name), `":`...)
}

func appendJSONTerm(dst []byte, t rdf.Term) []byte {
	text := t.Value()
	switch t.Kind() {
	case rdf.KindIRI:
		dst = appendJSONText(append(dst, `{"type":"uri","value":"`...), text)
	case rdf.KindBlank:
		dst = appendJSONText(append(dst, `{"type":"bnode","value":"`...), text)
	case rdf.KindTriple:
		s, p, o := t.Triple()
		dst = appendJSONTerm(append(dst, `{"type":"triple","value":{"subject":`...), s)
		dst = appendJSONTerm(append(dst, `,"predicate":`...), p)
		return append(appendJSONTerm(append(dst, `,"object":`...), o), "}}"...)
	default:
		dst = appendJSONText(append(dst, `{"type":"literal","value":"`...), text)
		if tag, direction, datatype := annotation(t, text); tag != "" {
			dst = appendJSONText(append(dst, `","xml:lang":"`...), tag)
			if direction != "" {
				dst = appendJSONText(append(dst, `","its:dir":"`...), direction)
			}
		} else if datatype != "" {
			dst = appendJSONText(append(dst, `","datatype":"`...), datatype)
		}
	}
	return append(dst, `"}`...)
}

// annotation returns what is written after a literal's text, which the caller
// has found already. A plain string has none of it.
func annotation(literal rdf.Term, text string) (tag, direction, datatype string) {
	tail := string(literal[min(len(text)+2, len(literal)):])
	if tag, ok := strings.CutPrefix(tail, "@"); ok {
		tag, direction = lexical.CutDirection(tag)
		return tag, direction, ""
	}
	return "", "", rdf.Term(strings.TrimPrefix(tail, "^^")).Value()
}

// appendJSONText appends the inside of a JSON string.
func appendJSONText(dst []byte, text string) []byte {
	const hex = "0123456789abcdef"
	for {
		n := plainJSONPrefix(text)
		dst = append(dst, text[:n]...)
		if n == len(text) {
			return dst
		}
		c := text[n]
		if i := strings.IndexByte("\"\\\n\r\t", c); i >= 0 {
			dst = append(dst, '\\', `"\nrt`[i])
		} else {
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		}
		text = text[n+1:]
	}
}

// plainJSONPrefix counts the leading bytes that need no escape, eight at a time.
func plainJSONPrefix(text string) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	n := 0
	for ; n+8 <= len(text); n += 8 {
		b := text[n : n+8]
		word := uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
			uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
		// An ASCII byte borrows if it is below a space, or was made zero by the XOR.
		if ((word-ones*' ')|((word^ones*'"')-ones)|((word^ones*'\\')-ones))&^word&tops != 0 {
			break
		}
	}
	for n < len(text) && text[n] >= ' ' && text[n] != '"' && text[n] != '\\' {
		n++
	}
	return n
}
