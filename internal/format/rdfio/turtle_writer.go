package rdfio

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/format/lexical"
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// turtleEncoder writes Turtle or TriG. A prefix is declared ahead of the first batch that uses it.
type turtleEncoder struct {
	graphs bool
	// prefixOf maps namespaces to prefixes.
	prefixOf map[string]string
	declared map[string]bool
	// open is the last quad, whose statement is not ended yet. It is zero between statements.
	open    rdf.Quad
	started bool
}

func newTurtleEncoder(graphs bool, prefixes map[string]string) *turtleEncoder {
	return &turtleEncoder{graphs: graphs, prefixOf: invertPrefixes(prefixes), declared: map[string]bool{}}
}

// invertPrefixes maps each namespace to the first of its prefixes in sorted
// order, leaving out those that could not be declared.
func invertPrefixes(prefixes map[string]string) map[string]string {
	prefixOf := make(map[string]string, len(prefixes))
	for prefix, name := range prefixes {
		first, _ := utf8.DecodeRuneInString(prefix)
		if !isSimpleName(prefix) || !lexical.IsNameStart(first) || rdf.IRI(name).Validate() != nil {
			continue
		}
		if other, taken := prefixOf[name]; !taken || prefix < other {
			prefixOf[name] = prefix
		}
	}
	return prefixOf
}

// isSimpleName reports whether name can follow a prefix without escapes.
func isSimpleName(name string) bool {
	return name == "" || startsLabel(name) && nameLength(name) == len(name) && !strings.HasSuffix(name, ".")
}

func (e *turtleEncoder) encode(dst []byte, quads []rdf.Quad) ([]byte, error) {
	if len(e.declared) < len(e.prefixOf) {
		dst = e.declarePrefixes(dst, quads)
	}
	for _, q := range quads {
		if !e.graphs {
			q.G = ""
		}
		dst = e.appendQuad(dst, q)
	}
	return dst, nil
}

func (e *turtleEncoder) declarePrefixes(dst []byte, quads []rdf.Quad) []byte {
	declare := func(t rdf.Term) {
		if name, _, ok := e.abbreviate(t); ok && !e.declared[name] {
			e.declared[strings.Clone(name)], e.started = true, true
			dst = fmt.Appendf(e.finish(dst), "@prefix %s: <%s> .\n", e.prefixOf[name], name)
		}
	}
	for _, q := range quads {
		if e.graphs {
			declare(q.G)
		}
		declare(q.S)
		if q.P != rdfType {
			declare(q.P)
		}
		for t := range rdfterm.Leaves(q.O) {
			declare(t)
			if datatype := writtenDatatype(t); datatype != "" && !isBare(t) {
				declare(datatype)
			}
		}
	}
	return dst
}

func (e *turtleEncoder) appendQuad(dst []byte, q rdf.Quad) []byte {
	indent := ""
	if q.G != "" {
		indent = "    "
	}
	switch {
	case e.open.S == "" || q.G != e.open.G:
		dst = e.finish(dst)
		if e.started {
			dst = append(dst, '\n')
		}
		if q.G != "" {
			dst = append(e.appendTerm(dst, q.G), " {\n"...)
		}
		dst = append(e.appendTerm(append(dst, indent...), q.S), ' ')
		dst = e.appendPredicate(dst, q.P)
	case q.S != e.open.S:
		dst = append(append(dst, " .\n\n"...), indent...)
		dst = e.appendPredicate(append(e.appendTerm(dst, q.S), ' '), q.P)
	case q.P != e.open.P:
		dst = e.appendPredicate(append(append(dst, " ;\n    "...), indent...), q.P)
	default:
		dst = append(append(dst, ",\n        "...), indent...)
	}
	e.open, e.started = q, true
	return e.appendTerm(dst, q.O)
}

// finish ends the open statement and its graph. More may follow.
func (e *turtleEncoder) finish(dst []byte) []byte {
	if e.open.S != "" {
		dst = append(dst, " .\n"...)
	}
	if e.open.G != "" {
		dst = append(dst, "}\n"...)
	}
	e.open = rdf.Quad{}
	return dst
}

func (e *turtleEncoder) appendPredicate(dst []byte, predicate rdf.Term) []byte {
	if predicate == rdfType {
		return append(dst, "a "...)
	}
	return append(e.appendTerm(dst, predicate), ' ')
}

func (e *turtleEncoder) appendTerm(dst []byte, t rdf.Term) []byte {
	if name, local, ok := e.abbreviate(t); ok {
		return append(append(append(dst, e.prefixOf[name]...), ':'), local...)
	}
	datatype := writtenDatatype(t)
	switch {
	case t.Kind() == rdf.KindTriple:
		return rdfterm.AppendTriple(dst, t, e.appendTerm)
	case datatype == "":
		return t.Append(dst)
	case isBare(t):
		return append(dst, t.Value()...)
	default:
		quoted := t[:len(t)-len("^^")-len(datatype)]
		return e.appendTerm(append(quoted.Append(dst), "^^"...), datatype)
	}
}

// abbreviate splits an IRI into a namespace that has a prefix and a local name.
func (e *turtleEncoder) abbreviate(t rdf.Term) (name, local string, ok bool) {
	if len(e.prefixOf) == 0 || t.Kind() != rdf.KindIRI {
		return "", "", false
	}
	whole := t.Value()
	cut := strings.LastIndexAny(whole, "#/:") + 1
	name, local = whole[:cut], whole[cut:]
	_, ok = e.prefixOf[name]
	return name, local, ok && isSimpleName(local)
}

// writtenDatatype returns the datatype of a literal that spells one out, or "".
func writtenDatatype(t rdf.Term) rdf.Term {
	if t.Kind() != rdf.KindLiteral || t[len(t)-1] != '>' {
		return ""
	}
	return t.Datatype()
}

// isBare reports whether Turtle reads a literal's text, unquoted, as that same literal.
func isBare(literal rdf.Term) bool {
	text, datatype := literal.Value(), literal.Datatype()
	if datatype == xsdBoolean {
		return text == "true" || text == "false"
	}
	size, read := lexical.Number(text)
	return size == len(text) && rdf.Term(read) == datatype
}
