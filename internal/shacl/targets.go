package shacl

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// targets selects the focus nodes of a shape.
type targets struct {
	nodes, classes set
	// steps stand for sh:targetSubjectsOf and sh:targetObjectsOf: they select the nodes that they lead away from.
	steps   []step
	queries []*query
	// reads is what decides whether a node is selected.
	reads footprint
}

func (c *compiler) readTargets(s *shape) {
	t := &s.targets
	t.nodes = setOf(c.graph.objects(s.node, sh("targetNode")))
	classes, own := termsOf(c.values(s.node, "targetClass"), c.resource), c.graph.classesOf(s.node)
	// An owl:Class is an rdfs:Class, though few shapes graphs say so.
	if slices.Contains(own, rdfsClass) || slices.Contains(own, owlClass) {
		if slices.Contains(own, sh("NodeShape")) || slices.Contains(own, sh("PropertyShape")) {
			classes = append(classes, s.node)
		}
	}
	t.classes = setOf(classes)
	if len(t.classes) > 0 {
		t.reads.paths = append(t.reads.paths, classPath)
	}
	for _, v := range c.values(s.node, "targetSubjectsOf") {
		t.steps = append(t.steps, step{predicate: c.iri(v)})
		t.reads.add(link(v.term))
	}
	for _, v := range c.values(s.node, "targetObjectsOf") {
		t.steps = append(t.steps, step{predicate: c.iri(v), inverse: true})
		t.reads.add(inverse(link(v.term)))
	}
	for _, v := range c.values(s.node, "target") {
		q := c.targetQuery(s, v)
		t.queries = append(t.queries, q)
		t.reads.addTarget(q)
	}
	if len(t.nodes)+len(t.classes)+len(t.steps)+len(t.queries) > 0 {
		c.roots = append(c.roots, s)
	}
}

// targetQuery reads a SPARQL-based target, or an instance of a SPARQL-based target type.
func (c *compiler) targetQuery(s *shape, v value) *query {
	if c.graph.has(c.resource(v), sh("select")) {
		return c.query(s, c.required(v.term, "select"), forTarget, nil)
	}
	for _, class := range c.graph.classesOf(v.term) {
		if text, given := c.one(class, "select"); given {
			arguments, missing := c.argumentsOf(v.term, c.parametersOf(class))
			if missing != "" {
				c.fail(v.term, "", "the target lacks a value of %s", c.names.term(missing))
			}
			return c.query(s, text, forTarget, arguments)
		}
	}
	c.fail(v.term, "", "a target needs a sh:select, or a type that has one")
	return nil
}

// eachFocus passes on the focus nodes of a shape in batches, each node once.
// They are the answer to one query, so that they are told apart on disk if they are too many for memory.
func (r *run) eachFocus(ctx context.Context, s *shape, each func(set) error) error {
	t := &s.targets
	branches, base, err := r.targetPatterns(ctx, t.queries)
	if err != nil {
		return err
	}
	this, other := syntax.Node{Var: varThis}, syntax.Node{Var: "other"}
	matching := func(s syntax.Node, p rdf.Term, o syntax.Node) syntax.Pattern {
		return &syntax.Basic{Triples: []syntax.Triple{{S: s, P: syntax.Node{Term: p}, O: o}}}
	}
	if len(t.nodes) > 0 {
		branches = append(branches, groupOf(column(varThis, t.nodes)))
	}
	if len(t.classes) > 0 {
		classes, err := r.walk(ctx, t.classes, superclasses, true)
		if err != nil {
			return r.blame(value{node: s.node}, err)
		}
		if len(classes) == 1 {
			branches = append(branches, groupOf(matching(this, rdfType, syntax.Node{Term: classes[0]})))
		} else {
			branches = append(branches, groupOf(column(other.Var, classes), matching(this, rdfType, other)))
		}
	}
	for _, step := range t.steps {
		if step.inverse {
			branches = append(branches, groupOf(matching(other, step.predicate, this)))
		} else {
			branches = append(branches, groupOf(matching(this, step.predicate, other)))
		}
	}
	return r.blame(value{node: s.node}, r.eachThis(ctx, anyOf(branches), base, each))
}

// targetPatterns returns a pattern for each query, and the base IRI of the last that has one.
func (r *run) targetPatterns(ctx context.Context, queries []*query) (patterns []*syntax.Group, base string, err error) {
	for _, q := range queries {
		b := r.newBinder(ctx, q, nil, nil)
		patterns = append(patterns, b.group(groupOf(q.selection)))
		if b.err != nil {
			return nil, "", r.blame(q.text, b.err)
		}
		if q.base != "" {
			base = q.base
		}
	}
	return patterns, base, nil
}

// eachThis passes on the distinct values of ?this in a pattern's solutions, in batches.
func (r *run) eachThis(ctx context.Context, where *syntax.Group, base string, each func(set) error) error {
	var focus []rdf.Term
	flush := func() error {
		full := focus
		focus = nil
		return each(setOf(full))
	}
	selection := &syntax.Select{Distinct: true, Projection: []syntax.Projection{{Var: varThis}}, Where: where, Limit: syntax.NoLimit}
	err := r.solve(ctx, r.from, selection, r.dataset(), base, func(row []rdf.Term) error {
		if row[0] != "" {
			focus = append(focus, clone(row[0]))
		}
		if len(focus) < r.BatchSize {
			return nil
		}
		return flush()
	})
	if err != nil || len(focus) == 0 {
		return err
	}
	return flush()
}

// focusAmong returns those of some nodes that are focus nodes of a shape.
func (r *run) focusAmong(ctx context.Context, s *shape, nodes set) (focus set, err error) {
	t := &s.targets
	keep := func(selected set) {
		focus, nodes = union(focus, selected), nodes.where(func(node rdf.Term) bool { return !selected.has(node) })
	}
	keep(nodes.where(t.nodes.has))
	if len(t.classes) > 0 {
		instances, err := r.instancesAmong(ctx, nodes, t.classes)
		if err != nil {
			return nil, r.blame(value{node: s.node}, err)
		}
		keep(instances)
	}
	for _, step := range t.steps {
		selected, err := r.leaving(ctx, nodes, step)
		if err != nil {
			return nil, err
		}
		keep(selected)
	}
	if len(t.queries) == 0 || len(nodes) == 0 {
		return focus, nil
	}
	branches, base, err := r.targetPatterns(ctx, t.queries)
	if err != nil {
		return nil, err
	}
	// A solution that leaves ?this unbound must not join with every node.
	for i, branch := range branches {
		isBound := &syntax.Filter{Expr: &syntax.Call{Op: "BOUND", Args: []syntax.Expr{varThis}}}
		branches[i] = groupOf(branch, isBound)
	}
	err = r.eachThis(ctx, groupOf(column(varThis, nodes), anyOf(branches)), base, func(selected set) error {
		keep(selected)
		return nil
	})
	return focus, r.blame(value{node: s.node}, err)
}

func groupOf(elements ...syntax.Pattern) *syntax.Group { return &syntax.Group{Elements: elements} }

func anyOf(branches []*syntax.Group) *syntax.Group {
	if len(branches) == 1 {
		return branches[0]
	}
	return groupOf(&syntax.Union{Branches: branches})
}

func column(name syntax.Var, terms []rdf.Term) *syntax.Values {
	return &syntax.Values{Vars: []syntax.Var{name}, Rows: slices.Collect(slices.Chunk(terms, 1))}
}
