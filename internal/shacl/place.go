package shacl

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// ShapeError says where and why a shape is ill-formed, or cannot be applied to the data. It is source.ErrInvalid.
type ShapeError struct {
	// Place leads from a named node of the shapes graph to the fault, as in "ex:Person > sh:property [sh:path ex:age] > sh:minCount".
	Place string
	Cause string
}

func (e *ShapeError) Error() string { return "bad shape at " + e.Place + ": " + e.Cause }

// Is makes the error source.ErrInvalid.
func (e *ShapeError) Is(target error) bool { return target == source.ErrInvalid }

// errorAt blames a node of the shapes graph or, unless it is empty, one of its properties.
func (s *Shapes) errorAt(node, property rdf.Term, format string, args ...any) *ShapeError {
	return &ShapeError{Place: s.place(node, property), Cause: fmt.Sprintf(format, args...)}
}

// maxPlaceSteps is the most of the way from a named node that a message shows.
const maxPlaceSteps = 16

func (s *Shapes) place(node, property rdf.Term) string {
	var steps []string
	if property != "" {
		steps = append(steps, s.names.term(property))
	}
	// climb returns the triple that refers to a blank node, unless the way up has gone round in a circle.
	climbed := map[rdf.Term]bool{}
	climb := func(node rdf.Term) (above value) {
		if !climbed[node] {
			climbed[node], above = true, s.graph.referrers[node]
		}
		return above
	}
	for len(steps) < maxPlaceSteps {
		above, member := climb(node), 0
		for above.property == rdfFirst && member == 0 || above.property == rdfRest {
			above, member = climb(above.node), member+1
		}
		if above.node == "" {
			break
		}
		step := s.names.term(above.property)
		if member > 0 {
			step += fmt.Sprintf(", member %d", member)
		}
		steps, node = append(steps, strings.TrimSuffix(step+" "+s.sketch(node), " []")), above.node
	}
	if node.Kind() == rdf.KindBlank {
		steps = append(steps, s.sketch(node))
	} else {
		steps = append(steps, s.names.term(node))
	}
	slices.Reverse(steps)
	return strings.Join(steps, " > ")
}

// sketch spells a term, and a blank node by a property that tells it from others.
func (s *Shapes) sketch(node rdf.Term) string {
	if node.Kind() != rdf.KindBlank {
		return s.names.term(node)
	}
	for _, name := range []string{"path", "targetClass", "targetNode", "targetSubjectsOf", "targetObjectsOf", "class", "datatype", "node", "hasValue"} {
		if values := s.graph.objects(node, sh(name)); len(values) > 0 && values[0].Kind() != rdf.KindBlank {
			return "[sh:" + name + " " + s.names.term(values[0]) + "]"
		}
	}
	return "[]"
}

// outline spells a shape for a message. Where sketch has nothing to say, it gives the paths that the shape is about, or its parameters.
func (s *Shapes) outline(node rdf.Term) string {
	if sketch := s.sketch(node); sketch != "[]" {
		return sketch
	}
	if properties := s.graph.objects(node, sh("property")); len(properties) > 0 {
		return "[sh:property " + listOf(properties, s.sketch) + "]"
	}
	var parameters []string
	for _, name := range []string{"nodeKind", "pattern", "minLength", "maxLength", "minInclusive", "minExclusive", "maxInclusive", "maxExclusive",
		"in", "languageIn", "path", "node", "not", "and", "or", "xone", "closed", "sparql"} {
		for _, v := range s.graph.objects(node, sh(name)) {
			parameters = append(parameters, "sh:"+name+" "+strings.Replace(s.sketch(v), "[]", "…", 1))
		}
	}
	return "[" + strings.Join(parameters, "; ") + "]"
}

// names spells terms for people. It maps prefixes to their namespaces.
type names map[string]string

// maxSpelledRunes is where a literal is cut short.
const maxSpelledRunes = 80

func (n names) term(t rdf.Term) string {
	switch t.Kind() {
	case rdf.KindIRI:
		return n.iri(t)
	case rdf.KindLiteral:
		return n.literal(t)
	}
	return t.String()
}

func (n names) iri(t rdf.Term) string {
	isOdd := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' && r != '-' }
	best := t.String()
	for prefix, namespace := range n {
		local, ok := strings.CutPrefix(t.Value(), namespace)
		if !ok || strings.ContainsFunc(local, isOdd) {
			continue
		}
		if short := prefix + ":" + local; len(short) < len(best) || len(short) == len(best) && short < best {
			best = short
		}
	}
	return best
}

func (n names) literal(t rdf.Term) string {
	text, typ := xsd.Split(t)
	if short := fmt.Sprintf("%.*s", maxSpelledRunes, text); len(short) < len(text) {
		text = short + "…"
	}
	isBare := typ == xsd.Integer || typ == xsd.Decimal && strings.Contains(text, ".") || t == xsd.True || t == xsd.False
	switch {
	case isBare && isWellFormed(t):
		return text
	case typ == xsd.String || t.Lang() != "":
		return rdf.DirLangLiteral(text, t.Lang(), t.Direction()).String()
	}
	return rdf.Literal(text).String() + "^^" + n.iri(t.Datatype())
}

// path spells a path as SPARQL does. It may be nil.
func (n names) path(p *syntax.Path) string {
	if p == nil {
		return ""
	}
	parts := make([]string, len(p.Parts))
	for i, part := range p.Parts {
		parts[i] = n.path(part)
		if part.Op != syntax.PathLink && (len(part.Parts) > 1 || len(p.Parts) == 1) {
			parts[i] = "(" + parts[i] + ")"
		}
	}
	switch p.Op {
	case syntax.PathLink:
		return n.iri(p.IRI)
	case syntax.PathInverse:
		return "^" + parts[0]
	case syntax.PathSequence:
		return strings.Join(parts, "/")
	case syntax.PathAlternative:
		return strings.Join(parts, "|")
	case syntax.PathZeroOrOne:
		return parts[0] + "?"
	case syntax.PathZeroOrMore:
		return parts[0] + "*"
	case syntax.PathOneOrMore:
		return parts[0] + "+"
	}
	return "!(" + strings.Join(parts, "|") + ")"
}

// maxListed is how many members of a list a message names.
const maxListed = 8

func listOf(terms []rdf.Term, spell func(rdf.Term) string) string {
	var spelled []string
	for _, t := range terms[:min(len(terms), maxListed)] {
		spelled = append(spelled, spell(t))
	}
	if len(terms) > maxListed {
		spelled = append(spelled, "…")
	}
	return "(" + strings.Join(spelled, " ") + ")"
}
