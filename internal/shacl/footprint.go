package shacl

import (
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// footprint is the triples on which something about a node can depend. It may include more than it must.
type footprint struct {
	// paths start at the node, and cover every triple on the way.
	paths []*syntax.Path
	// anywhere are predicates whose triples count wherever they are. An empty one stands for all.
	anywhere []rdf.Term
	// otherGraphs says that every quad of a named graph counts.
	otherGraphs bool
	// repeated is a path that a user wrote with * or +, if there is one.
	repeated *syntax.Path
}

func (f *footprint) add(path *syntax.Path) {
	f.paths = append(f.paths, path)
	if f.repeated == nil && repeats(path) {
		f.repeated = path
	}
}

// anchors gives, for some variables, a path that leads from the focus node to their every value that matters.
type anchors map[syntax.Var]*syntax.Path

func merged(a, b anchors) anchors {
	both := anchors{}
	maps.Copy(both, a)
	maps.Copy(both, b)
	return both
}

// addConstraint adds what the query of a constraint reads, in a shape with a path that may be nil.
func (f *footprint) addConstraint(q *query, path *syntax.Path) {
	inputs := anchors{varThis: nil}
	if q.role == forValue {
		inputs[varValue] = path
	}
	(&tracer{f, q, inputs}).selection(q.selection, nil)
}

// addTarget adds what decides whether the query of a target selects a node.
func (f *footprint) addTarget(q *query) {
	var joined anchors
	if s := q.selection; !s.Grouped && !isSliced(s) {
		joined = anchors{varThis: nil}
	}
	(&tracer{f, q, nil}).selection(q.selection, joined)
}

// tracer follows the triple patterns of a query outwards from the focus node. A pattern that
// it cannot reach that way counts anywhere.
type tracer struct {
	*footprint
	query *query
	// inputs are pre-bound, and so are anchored everywhere.
	inputs anchors
}

func (t *tracer) selection(s *syntax.Select, joined anchors) {
	bound := t.group(s.Where, t.inputs, joined)
	if s.Grouped {
		bound = t.inputs
	}
	for _, e := range expressionsOf(s) {
		t.expression(e, bound)
	}
}

// group traces a group, and returns the anchored variables that all its solutions bind.
//
// fixed are the variables that have one value throughout: the inputs, and those that EXISTS substitutes.
// joined are those of the pattern that the solutions will be joined with. They anchor the group's
// own triples, but nothing that the group negates or makes optional until one of its triples has bound them.
func (t *tracer) group(g *syntax.Group, fixed, joined anchors) (bound anchors) {
	bound = merged(fixed, nil)
	var filters []syntax.Expr
	for _, element := range g.Elements {
		switch e := element.(type) {
		case *syntax.Basic:
			t.triples(e.Triples, bound, joined)
		case *syntax.Group:
			bound = merged(t.group(e, fixed, merged(joined, bound)), bound)
		case *syntax.Union:
			for _, branch := range e.Branches {
				t.group(branch, fixed, merged(joined, bound))
			}
		case *syntax.Optional:
			t.group(e.Group, fixed, bound)
		case *syntax.Minus:
			t.group(e.Group, fixed, bound)
		case *syntax.Bind:
			t.expression(e.Expr, bound)
		case *syntax.Filter:
			filters = append(filters, e.Expr)
		case *syntax.Select:
			t.selection(e, nil)
		case *syntax.Graph:
			t.otherGraphs = t.otherGraphs || e.Name.Var != varShapesGraph
		}
	}
	for _, e := range filters {
		t.expression(e, bound)
	}
	return bound
}

func (t *tracer) expression(e syntax.Expr, bound anchors) {
	syntax.Walk(e, func(e syntax.Expr) bool {
		if exists, ok := e.(*syntax.Exists); ok {
			t.group(exists.Group, bound, nil)
		}
		return true
	})
}

// triples traces patterns that must all match, and adds their variables to bound.
func (t *tracer) triples(patterns []syntax.Triple, bound, joined anchors) {
	anchorOf := func(n syntax.Node) (*syntax.Path, bool) {
		if path, ok := bound[n.Var]; ok {
			return path, true
		}
		path, ok := joined[n.Var]
		return path, ok
	}
	// reach traces a pattern from one end to the other, if the first is anchored.
	reach := func(from syntax.Node, along *syntax.Path, to syntax.Node) bool {
		start, ok := anchorOf(from)
		if !ok {
			return false
		}
		bound[from.Var] = start
		t.add(then(start, along))
		if mayStay(start) && mayStay(along) {
			// A path of no steps matches only a node that is in some triple.
			t.add(then(start, wrap(syntax.PathAlternative, anyLink, inverse(anyLink))))
		}
		if _, known := bound[to.Var]; !known && to.Var != "" {
			bound[to.Var] = then(start, along)
		}
		return true
	}
	rest := slices.Clone(patterns)
	for before := -1; before != len(rest); {
		before = len(rest)
		rest = slices.DeleteFunc(rest, func(p syntax.Triple) bool {
			return reach(p.S, t.pathOf(p), p.O) || reach(p.O, inverse(t.pathOf(p)), p.S)
		})
	}
	for _, p := range rest {
		path := t.pathOf(p)
		if mayStay(path) {
			path = anyLink
		}
		t.anywhere = appendPredicates(t.anywhere, path)
	}
}

// pathOf returns a path that covers what a pattern matches.
func (t *tracer) pathOf(p syntax.Triple) *syntax.Path {
	switch constant := t.query.constants[p.P.Var]; {
	case p.Path != nil:
		return widened(p.Path)
	case p.P.Term != "":
		return link(p.P.Term)
	case constant != "":
		return link(constant)
	}
	return anyLink
}

// widened returns a path with any step, in either direction, in place of each negated set.
func widened(p *syntax.Path) *syntax.Path {
	if p.Op == syntax.PathNegated {
		return wrap(syntax.PathAlternative, anyLink, inverse(anyLink))
	}
	out := &syntax.Path{Op: p.Op, IRI: p.IRI}
	for _, part := range p.Parts {
		out.Parts = append(out.Parts, widened(part))
	}
	return out
}

func appendPredicates(predicates []rdf.Term, p *syntax.Path) []rdf.Term {
	if len(p.Parts) == 0 {
		return append(predicates, p.IRI)
	}
	for _, part := range p.Parts {
		predicates = appendPredicates(predicates, part)
	}
	return predicates
}

// Growth names a shape for which the cost of ValidateChange can grow with the graph.
type Growth struct {
	// Shape is the node of a shape with targets.
	Shape rdf.Term
	// Place is that of the cause, which may lie in a shape that Shape refers to. It is written as in a ShapeError.
	Place, Cause string
}

// Growing names each shape with targets for which a change of a few quads can cost as much as validating
// the whole graph, with one cause. For the other shapes the cost follows the number of triples within a fixed
// distance of the change. That is still large for a change to rdfs:subClassOf, or next to a node with many triples.
func (s *Shapes) Growing() (growing []Growth) {
	// culprits has, for each shape that grows, the nearest one that does so by itself.
	culprits := map[*shape]*shape{}
	var pending []*shape
	for _, own := range s.all {
		if own.cycle != nil || s.growthOf(&own.reads) != "" {
			culprits[own], pending = own, append(pending, own)
		}
	}
	for ; len(pending) > 0; pending = pending[1:] {
		for _, user := range pending[0].users {
			if culprits[user] == nil {
				culprits[user], pending = culprits[pending[0]], append(pending, user)
			}
		}
	}
	for _, root := range s.roots {
		switch culprit, ofTargets := culprits[root], s.growthOf(&root.targets.reads); {
		case ofTargets != "":
			growing = append(growing, Growth{root.node, s.place(root.node, sh("target")), ofTargets})
		case culprit == nil:
		case culprit.cycle != nil:
			growing = append(growing, Growth{root.node, s.place(culprit.node, ""), "the shape is recursive"})
		default:
			growing = append(growing, Growth{root.node, s.place(culprit.node, ""), s.growthOf(&culprit.reads)})
		}
	}
	return growing
}

// growthOf says why a footprint has no bound, or returns "".
func (s *Shapes) growthOf(f *footprint) string {
	switch {
	case f.otherGraphs:
		return "its query reads named graphs"
	case slices.Contains(f.anywhere, ""):
		return "its query has a pattern for any predicate that is not joined to the focus node"
	case len(f.anywhere) > 0:
		return "its query has a pattern for " + s.names.term(f.anywhere[0]) + " that is not joined to the focus node"
	case f.repeated != nil:
		return "the path " + s.names.path(f.repeated) + " has no bound on its length"
	}
	return ""
}
