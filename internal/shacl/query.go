package shacl

import (
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	sourcememory "github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// The variables to which SHACL gives a meaning.
const (
	varThis         syntax.Var = "this"
	varValue        syntax.Var = "value"
	varPath         syntax.Var = "PATH"
	varShapesGraph  syntax.Var = "shapesGraph"
	varCurrentShape syntax.Var = "currentShape"
)

// treeBytes is about what a query's tree takes for each byte of its text.
const treeBytes = 16

// role says what a query is for.
type role int

const (
	// forTarget selects ?this.
	forTarget role = iota
	// forFocus selects the results of $this.
	forFocus
	// forValue asks whether $value is a valid value node of $this.
	forValue
)

// inputs returns the variables that are bound anew for each solution wanted.
func (r role) inputs() []syntax.Var { return []syntax.Var{varThis, varValue}[:r] }

// query is the SPARQL of one constraint or target in one shape.
type query struct {
	text      value
	role      role
	selection *syntax.Select
	base      string
	// constants are the variables that are pre-bound to the same term for all focus nodes.
	constants map[syntax.Var]rdf.Term
}

// query parses the value of sh:select or sh:ask, and holds it to the rules of pre-binding.
func (c *compiler) query(s *shape, text value, role role, arguments map[syntax.Var]rdf.Term) *query {
	c.must(c.graph.held.Grow(c.ctx, treeBytes*int64(len(text.term))))
	parsed, err := syntax.ParseQuery(c.text(text), syntax.Options{Prefixes: c.prefixesOf(text.node)})
	if err != nil {
		c.fail(text.node, text.property, "%v", err)
	}
	q := &query{text: text, role: role, selection: parsed.Select, base: parsed.Base}
	q.constants = map[syntax.Var]rdf.Term{varShapesGraph: c.graph.name, varCurrentShape: s.node}
	maps.Copy(q.constants, arguments)
	check := queryChecker{compiler: c, query: q, path: s.path}
	switch {
	case role == forValue && parsed.Form != syntax.FormAsk:
		check.refuse("expected an ASK query")
	case role != forValue && parsed.Form != syntax.FormSelect:
		check.refuse("expected a SELECT query")
	case parsed.Dataset != nil:
		check.refuse("FROM is not allowed, since the query runs on the data graph")
	case role == forTarget && !projects(q.selection, varThis):
		check.refuse("the query of a target must select ?this")
	case role != forTarget && q.selection.Grouped && len(q.selection.GroupBy) == 0:
		check.refuse("an aggregate needs GROUP BY $this")
	}
	if role == forValue && !q.selection.Grouped && !isSliced(q.selection) {
		q.selection.Star, q.selection.Projection, q.selection.OrderBy, q.selection.Distinct = false, nil, nil, true
	}
	inspect(q.selection, check.visit)
	return q
}

func projects(s *syntax.Select, v syntax.Var) bool {
	return slices.ContainsFunc(s.Projection, func(item syntax.Projection) bool { return item.Var == v })
}

func isSliced(s *syntax.Select) bool { return s.Limit != syntax.NoLimit || s.Offset > 0 }

// prefixesOf returns those that a query may use: the ones that sh:prefixes leads to, and the common ones.
func (c *compiler) prefixesOf(node rdf.Term) map[string]string {
	declared := map[string]string{}
	for _, holder := range c.graph.reachable(termsOf(c.values(node, "prefixes"), c.resource), owlImports) {
		for _, declaration := range c.values(holder, "declare") {
			prefix, namespace := c.text(c.required(c.resource(declaration), "prefix")), c.required(declaration.term, "namespace")
			c.expect(namespace, hasText(namespace.term), "an xsd:anyURI")
			if other, taken := declared[prefix]; taken && other != namespace.term.Value() {
				c.fail(node, sh("prefixes"), "the prefix %q is declared as both <%s> and <%s>", prefix, other, namespace.term.Value())
			}
			declared[prefix] = namespace.term.Value()
		}
	}
	prefixes := rdfio.CommonPrefixes()
	maps.Copy(prefixes, declared)
	return prefixes
}

// queryChecker refuses what cannot be pre-bound, and puts the shape's path in place of $PATH.
type queryChecker struct {
	*compiler
	query *query
	path  *syntax.Path
	env   expr.Env
}

func (c *queryChecker) refuse(format string, args ...any) {
	c.fail(c.query.text.node, c.query.text.property, format, args...)
}

func (c *queryChecker) refuseInConstraint(keyword string) {
	if c.query.role != forTarget {
		c.refuse("SHACL does not allow %s in the query of a constraint", keyword)
	}
}

func (c *queryChecker) checkAssignment(v syntax.Var, e syntax.Expr) {
	if e == nil {
		return
	}
	if c.query.constants[v] != "" || slices.Contains(c.query.role.inputs(), v) {
		c.refuse("%s is pre-bound, and cannot be assigned with AS", v)
	}
	c.checkExpression(e)
}

func (c *queryChecker) checkExpression(e syntax.Expr) {
	if err := c.env.Review(e); err != nil {
		c.refuse("%v", err)
	}
}

func (c *queryChecker) visit(node any) bool {
	switch node := node.(type) {
	case *syntax.Service:
		c.refuse("SHACL does not allow SERVICE")
	case *syntax.Search:
		c.refuse("a shape cannot search with %s; use bif:contains or the functions of GeoSPARQL", node.Predicate)
	case *syntax.Minus:
		c.refuseInConstraint("MINUS")
	case *syntax.Values:
		c.refuseInConstraint("VALUES")
	case *syntax.Filter:
		c.checkExpression(node.Expr)
	case *syntax.Bind:
		c.checkAssignment(node.Var, node.Expr)
	case *syntax.Select:
		for _, item := range slices.Concat(node.Projection, node.GroupBy) {
			c.checkAssignment(item.Var, item.Expr)
		}
		inputs := c.query.role.inputs()
		if node != c.query.selection && len(inputs) > 0 && !slices.ContainsFunc(inputs, func(v syntax.Var) bool { return projects(node, v) }) {
			c.refuse("a subquery must select $this")
		}
	case *syntax.Graph:
		c.checkGraph(node)
	case *syntax.Triple:
		if node.P.Var == varPath && c.query.role != forTarget {
			c.replacePath(node)
		}
	}
	return true
}

func (c *queryChecker) replacePath(t *syntax.Triple) {
	switch {
	case c.path == nil:
		c.refuse("$PATH is only known in a property shape")
	case c.path.Op == syntax.PathLink:
		t.P = syntax.Node{Term: c.path.IRI}
	case t.S.Triple != nil || t.O.Triple != nil:
		c.refuse("beside a triple term with variables, $PATH must be one predicate")
	default:
		t.P, t.Path = syntax.Node{}, c.path
	}
}

func (c *queryChecker) checkGraph(g *syntax.Graph) {
	if g.Name.Var == varShapesGraph {
		c.holdShapesGraph()
		return
	}
	inspect(g.Group, func(node any) bool {
		if s, ok := node.(*syntax.Select); ok && isSliced(s) && c.query.role != forTarget {
			c.refuse("a subquery with LIMIT or OFFSET inside GRAPH is not supported")
		}
		return true
	})
}

// holdShapesGraph makes the shapes graph a source that queries can read.
func (c *compiler) holdShapesGraph() {
	if c.source != nil {
		return
	}
	c.must(c.graph.held.Grow(c.ctx, c.graph.held.Bytes()))
	var quads []rdf.Quad
	for _, subject := range c.graph.subjects {
		for _, a := range c.graph.arcs[subject] {
			quads = append(quads, rdf.Quad{S: subject, P: a.predicate, O: a.object})
		}
	}
	store := sourcememory.New(sourcememory.Options{})
	_, err := bulk.Apply(c.ctx, store, bulk.Options{}, func(change *bulk.Change) error { return change.Put(c.ctx, quads) })
	c.must(err)
	c.source = store.Read()
}

// inspect visits a pattern and, while visit returns true, the patterns, triples and variables inside it, those of EXISTS included.
func inspect(p syntax.Pattern, visit func(node any) bool) {
	if !visit(p) {
		return
	}
	switch p := p.(type) {
	case *syntax.Group:
		for _, element := range p.Elements {
			inspect(element, visit)
		}
	case *syntax.Basic:
		for i := range p.Triples {
			visit(&p.Triples[i])
			for _, v := range p.Triples[i].Vars() {
				visit(v)
			}
		}
	case *syntax.Optional:
		inspect(p.Group, visit)
	case *syntax.Minus:
		inspect(p.Group, visit)
	case *syntax.Union:
		for _, branch := range p.Branches {
			inspect(branch, visit)
		}
	case *syntax.Graph:
		visit(p.Name.Var)
		inspect(p.Group, visit)
	case *syntax.Filter:
		inspectExpression(p.Expr, visit)
	case *syntax.Bind:
		inspectExpression(p.Expr, visit)
	case *syntax.Select:
		inspect(p.Where, visit)
		for _, item := range slices.Concat(p.Projection, p.GroupBy) {
			visit(item.Var)
		}
		for _, e := range expressionsOf(p) {
			inspectExpression(e, visit)
		}
		if p.Values != nil {
			inspect(p.Values, visit)
		}
	}
}

func inspectExpression(e syntax.Expr, visit func(node any) bool) {
	syntax.Walk(e, func(e syntax.Expr) bool {
		switch e := e.(type) {
		case syntax.Var:
			visit(e)
		case *syntax.Exists:
			inspect(e.Group, visit)
		}
		return true
	})
}

// expressionsOf returns those of a selection outside its pattern. Some may be nil.
func expressionsOf(s *syntax.Select) []syntax.Expr {
	all := slices.Clone(s.Having)
	for _, item := range slices.Concat(s.Projection, s.GroupBy) {
		all = append(all, item.Expr)
	}
	for _, key := range s.OrderBy {
		all = append(all, key.Expr)
	}
	return all
}

// mentions reports whether one of some variables occurs anywhere in a pattern.
func mentions(p syntax.Pattern, vars ...syntax.Var) (found bool) {
	inspect(p, func(node any) bool {
		v, isVar := node.(syntax.Var)
		found = found || isVar && slices.Contains(vars, v)
		return !found
	})
	return found
}
