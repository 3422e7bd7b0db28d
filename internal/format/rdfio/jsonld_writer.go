package rdfio

import (
	"fmt"

	"github.com/triplemesh/triplemesh/rdf"
)

// jsonEncoder writes JSON-LD in expanded form, with every literal as a string
// so that its spelling survives. A run of quads with one subject is one object;
// a subject may come again, and readers merge its objects.
type jsonEncoder struct {
	// open is the last quad, whose array of values is not closed yet.
	open rdf.Quad
	// keys are the predicates of the open object, since a key may not repeat.
	keys map[rdf.Term]bool
}

// maxObjectKeys bounds the memory that one subject takes.
const maxObjectKeys = 1024

func (e *jsonEncoder) encode(dst []byte, quads []rdf.Quad) ([]byte, error) {
	for _, q := range quads {
		sameNode := q.S == e.open.S && q.G == e.open.G
		switch {
		case sameNode && q.P == e.open.P:
			dst = append(dst, ", "...)
		case sameNode && !e.keys[q.P] && len(e.keys) < maxObjectKeys:
			dst = e.appendKey(append(dst, ']'), q.P)
		default:
			dst = e.appendKey(e.startNode(dst, q), q.P)
		}
		dst, e.open = appendJSONValue(dst, q.O), q
	}
	return dst, nil
}

func (e *jsonEncoder) startNode(dst []byte, q rdf.Quad) []byte {
	switch {
	case e.open.S == "":
		dst = append(dst, "[\n"...)
	case e.open.G != "" && e.open.G != q.G:
		dst = append(dst, "]}\n]},\n"...)
	default:
		dst = append(dst, "]},\n"...)
	}
	if q.G != "" && q.G != e.open.G {
		dst = append(appendJSONID(dst, q.G), `, "@graph": [`+"\n"...)
	}
	e.keys = map[rdf.Term]bool{}
	return appendJSONID(dst, q.S)
}

func (e *jsonEncoder) appendKey(dst []byte, predicate rdf.Term) []byte {
	e.keys[predicate] = true
	return append(appendJSONString(append(dst, ",\n  "...), predicate.Value()), ": ["...)
}

func (e *jsonEncoder) finish(dst []byte) []byte {
	switch {
	case e.open.S == "":
		return append(dst, "[]\n"...)
	case e.open.G != "":
		return append(dst, "]}\n]}\n]\n"...)
	default:
		return append(dst, "]}\n]\n"...)
	}
}

// appendJSONID starts the object of an IRI or blank node.
func appendJSONID(dst []byte, t rdf.Term) []byte {
	id := string(t)
	if t.Kind() == rdf.KindIRI {
		id = t.Value()
	}
	return appendJSONString(append(dst, `{"@id": `...), id)
}

func appendJSONValue(dst []byte, t rdf.Term) []byte {
	if t.Kind() != rdf.KindLiteral {
		return append(appendJSONID(dst, t), '}')
	}
	dst = appendJSONString(append(dst, `{"@value": `...), t.Value())
	if tag := t.Lang(); tag != "" {
		dst = appendJSONString(append(dst, `, "@language": `...), tag)
	} else if datatype := writtenDatatype(t); datatype != "" {
		dst = appendJSONString(append(dst, `, "@type": `...), datatype.Value())
	}
	return append(dst, '}')
}

// appendJSONString escapes no more than it must, as canonical JSON does.
func appendJSONString(dst []byte, text string) []byte {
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
