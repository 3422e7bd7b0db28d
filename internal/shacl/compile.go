package shacl

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/rdf"
)

// compiler reads shapes out of a graph. Its methods give up by a panic with an abort.
type compiler struct {
	*Shapes
	ctx context.Context
	// shapes has those of the graph by their nodes, and instanceShapes those that stand for sh:class by their classes.
	shapes, instanceShapes map[rdf.Term]*shape
	// pending are the shapes that have been met, and not read yet.
	pending    []*shape
	components []component
	// parents finds the subjects of sh:property by its objects.
	parents map[rdf.Term][]rdf.Term
}

type abort struct{ err error }

// Compile reads the shapes of a graph, which it keeps. An ill-formed shape is a *ShapeError.
// The prefixes, which may be nil, shorten IRIs in messages, beside the common ones and those that the graph declares.
func Compile(ctx context.Context, graph *Graph, prefixes map[string]string) (shapes *Shapes, err error) {
	defer func() {
		switch fault := recover().(type) {
		case nil:
		case abort:
			shapes, err = nil, fault.err
		default:
			panic(fault)
		}
	}()
	graph.seal()
	c := &compiler{
		Shapes: &Shapes{graph: graph, names: rdfio.CommonPrefixes()}, ctx: ctx,
		shapes: map[rdf.Term]*shape{}, instanceShapes: map[rdf.Term]*shape{}, parents: map[rdf.Term][]rdf.Term{},
	}
	for _, node := range graph.subjects {
		prefix, namespace := graph.objects(node, sh("prefix")), graph.objects(node, sh("namespace"))
		if len(prefix) == 1 && len(namespace) == 1 {
			c.names[prefix[0].Value()] = namespace[0].Value()
		}
	}
	maps.Copy(c.names, prefixes)
	for _, node := range graph.subjects {
		c.must(ctx.Err())
		c.survey(node)
	}
	for ; len(c.pending) > 0; c.pending = c.pending[1:] {
		c.must(ctx.Err())
		c.read(c.pending[0])
	}
	c.link()
	return c.Shapes, nil
}

func (c *compiler) must(err error) {
	if err != nil {
		panic(abort{err})
	}
}

func (c *compiler) fail(node, property rdf.Term, format string, args ...any) {
	c.must(c.errorAt(node, property, format, args...))
}

// survey finds the shapes that need no other to refer to them, and the constraint components.
func (c *compiler) survey(node rdf.Term) {
	classes := c.graph.classesOf(node)
	isShape := slices.Contains(classes, sh("NodeShape")) || slices.Contains(classes, sh("PropertyShape"))
	for _, a := range c.graph.arcs[node] {
		switch name := shName(a.predicate); name {
		case "":
		case "target", "targetNode", "targetClass", "targetSubjectsOf", "targetObjectsOf":
			isShape = true
		case "property":
			c.parents[a.object] = append(c.parents[a.object], node)
		case "entailment":
			c.fail(node, a.predicate, "no entailment regime is supported; remove it, run reason, and validate with the inferred triples")
		default:
			c.warnIfUnknown(node, name)
		}
	}
	if isShape {
		c.shapeAt(node)
	}
	// A graph may hold the SHACL vocabulary, and even validators for the core components.
	if slices.Contains(classes, sh("ConstraintComponent")) && shName(node) == "" {
		c.components = append(c.components, component{node, c.parametersOf(node)})
	}
}

func (c *compiler) warnIfUnknown(node rdf.Term, name string) {
	if _, isCore := coreComponents[name]; isCore || slices.Contains(otherProperties, name) || len(c.warnings) == maxWarnings {
		return
	}
	warning := fmt.Sprintf("%s is ignored: it is not part of SHACL Core or SHACL-SPARQL", c.place(node, sh(name)))
	c.warnings = append(c.warnings, warning)
}

// shapeAt returns the shape of a node, which may not have been read yet.
func (c *compiler) shapeAt(node rdf.Term) *shape {
	if c.shapes[node] == nil {
		c.shapes[node] = c.newShape(node)
		c.pending = append(c.pending, c.shapes[node])
	}
	return c.shapes[node]
}

func (c *compiler) newShape(node rdf.Term) *shape {
	if len(c.all) == maxShapes {
		c.fail(node, "", "there are more shapes than the limit of %d", maxShapes)
	}
	c.all = append(c.all, &shape{node: node, severity: sh("Violation")})
	return c.all[len(c.all)-1]
}

func (c *compiler) read(s *shape) {
	if c.flag(s.node, "deactivated") {
		return
	}
	if path, given := c.one(s.node, "path"); given {
		s.path = c.path(path)
		s.reads.add(s.path)
	} else if slices.Contains(c.graph.objects(s.node, rdfType), sh("PropertyShape")) {
		c.fail(s.node, "", "a property shape needs a sh:path")
	}
	if severity, given := c.one(s.node, "severity"); given {
		s.severity = c.iri(severity)
	}
	s.messages = c.messagesOf(s.node)
	c.readTargets(s)
	for _, a := range c.graph.arcs[s.node] {
		core, known := coreComponents[shName(a.predicate)]
		if !known {
			continue
		}
		if core.needsPath && s.path == nil {
			c.fail(s.node, a.predicate, "only a property shape can have this, and the shape has no sh:path")
		}
		if core.single {
			c.one(s.node, shName(a.predicate))
		}
		core.read(c, s, value{s.node, a.predicate, a.object})
	}
	for _, component := range c.components {
		c.useComponent(s, component)
	}
}

// value is the object of a triple in the shapes graph, with the place to blame for it.
type value struct{ node, property, term rdf.Term }

func (c *compiler) values(node rdf.Term, name string) (values []value) {
	for _, term := range c.graph.objects(node, sh(name)) {
		values = append(values, value{node, sh(name), term})
	}
	return values
}

// one returns the value of a property that may have at most one.
func (c *compiler) one(node rdf.Term, name string) (v value, given bool) {
	values := c.values(node, name)
	if len(values) > 1 {
		c.fail(node, sh(name), "expected one value, found %d: %s", len(values), listOf(c.graph.objects(node, sh(name)), c.sketch))
	}
	if len(values) == 0 {
		return value{}, false
	}
	return values[0], true
}

func (c *compiler) required(node rdf.Term, name string) value {
	v, given := c.one(node, name)
	if !given {
		c.fail(node, "", "sh:%s is missing", name)
	}
	return v
}

func (c *compiler) expect(v value, holds bool, what string) {
	if !holds {
		c.fail(v.node, v.property, "expected %s, found %s", what, c.sketch(v.term))
	}
}

func (c *compiler) iri(v value) rdf.Term {
	c.expect(v, v.term.Kind() == rdf.KindIRI, "an IRI")
	return v.term
}

func (c *compiler) resource(v value) rdf.Term {
	c.expect(v, canBeSubject(v.term), "an IRI or a blank node")
	return v.term
}

func (c *compiler) text(v value) string {
	text, typ := xsd.Split(v.term)
	c.expect(v, typ == xsd.String, "a string")
	return text
}

func (c *compiler) count(v value) int {
	n, ok := xsd.ParseNumber(xsd.Split(v.term))
	c.expect(v, ok && n.Type() == xsd.Integer && n.Sign() >= 0, "an integer, 0 or more")
	if small, fits := n.Int64(); fits && small < math.MaxInt {
		return int(small)
	}
	return math.MaxInt
}

// isTrue holds for the literal true alone, as SHACL has it, and not for "1"^^xsd:boolean.
func (c *compiler) isTrue(v value) bool {
	_, typ := xsd.Split(v.term)
	c.expect(v, typ == xsd.Boolean && isWellFormed(v.term), "true or false")
	return v.term == xsd.True
}

func (c *compiler) flag(node rdf.Term, name string) bool {
	v, given := c.one(node, name)
	return given && c.isTrue(v)
}

func (c *compiler) messagesOf(node rdf.Term) (messages []rdf.Term) {
	for _, v := range c.values(node, "message") {
		c.expect(v, v.term.Kind() == rdf.KindLiteral, "a string")
		messages = append(messages, v.term)
	}
	return messages
}

func (c *compiler) list(v value) (members []value) {
	c.expect(v, v.term == rdfNil || c.graph.has(v.term, rdfFirst), "a list")
	seen := map[rdf.Term]bool{}
	for cell := v.term; cell != rdfNil; {
		first, rest := c.graph.objects(cell, rdfFirst), c.graph.objects(cell, rdfRest)
		if seen[cell] {
			c.fail(v.node, v.property, "the list runs in a circle after member %d", len(members))
		}
		if len(first) != 1 || len(rest) != 1 {
			c.fail(v.node, v.property, "member %d of the list has %d rdf:first and %d rdf:rest; expected one of each", len(members)+1, len(first), len(rest))
		}
		seen[cell], members, cell = true, append(members, value{v.node, v.property, first[0]}), rest[0]
	}
	// Any number of shapes may share one list, and each keeps its members.
	c.must(c.graph.held.Grow(c.ctx, termBytes*int64(len(members))))
	return members
}

func termsOf(values []value, read func(value) rdf.Term) []rdf.Term {
	terms := make([]rdf.Term, len(values))
	for i, v := range values {
		terms[i] = read(v)
	}
	return terms
}

func anyTerm(v value) rdf.Term { return v.term }
