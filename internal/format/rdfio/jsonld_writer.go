package rdfio

import (
	"github.com/triplemesh/triplemesh/internal/format/jsonld"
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
		if q.O.Kind() == rdf.KindTriple {
			return dst, unwritable("JSON-LD cannot write the triple term %.200s; choose Turtle, TriG, N-Triples, N-Quads or RDF/XML", q.O)
		}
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
	return append(jsonld.AppendString(append(dst, ",\n  "...), predicate.Value()), ": ["...)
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
	return jsonld.AppendString(append(dst, `{"@id": `...), id)
}

func appendJSONValue(dst []byte, t rdf.Term) []byte {
	if t.Kind() != rdf.KindLiteral {
		return append(appendJSONID(dst, t), '}')
	}
	dst = jsonld.AppendString(append(dst, `{"@value": `...), t.Value())
	if tag := t.Lang(); tag != "" {
		dst = jsonld.AppendString(append(dst, `, "@language": `...), tag)
		if direction := t.Direction(); direction != "" {
			dst = jsonld.AppendString(append(dst, `, "@direction": `...), direction)
		}
	} else if datatype := writtenDatatype(t); datatype != "" {
		dst = jsonld.AppendString(append(dst, `, "@type": `...), datatype.Value())
	}
	return append(dst, '}')
}
