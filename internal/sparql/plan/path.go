package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// addPath joins a path: as triple patterns, joins and unions, down to its closures.
func (t translator) addPath(g *group, s Node, path *syntax.Path, o Node) {
	switch path.Op {
	case syntax.PathLink:
		g.add(t.triple(s, Node{Term: path.IRI, Slot: NoSlot}, o))
	case syntax.PathInverse:
		t.addPath(g, o, path.Parts[0], s)
	case syntax.PathSequence:
		for _, part := range path.Parts[:len(path.Parts)-1] {
			via := Node{Slot: t.layout.hidden()}
			t.addPath(g, s, part, via)
			s = via
		}
		t.addPath(g, s, path.Parts[len(path.Parts)-1], o)
	case syntax.PathAlternative:
		branches := make([]*group, len(path.Parts))
		for i, part := range path.Parts {
			branches[i] = t.pathGroup(s, part, o)
		}
		g.add(unionOf(branches))
	case syntax.PathNegated:
		g.add(t.negatedSet(s, path.Parts, o))
	default:
		g.add(&closure{vars: bindsAll(s.Slot, o.Slot), s: s, o: o, path: path})
	}
}

func (t translator) pathGroup(s Node, path *syntax.Path, o Node) *group {
	g := newGroup()
	t.addPath(g, s, path, o)
	g.analyse()
	return g
}

func (t translator) negatedSet(s Node, excluded []*syntax.Path, o Node) operand {
	var forward, inverse []syntax.Expr
	for _, part := range excluded {
		if part.Op == syntax.PathLink {
			forward = append(forward, syntax.Const{Term: part.IRI})
		} else {
			inverse = append(inverse, syntax.Const{Term: part.Parts[0].IRI})
		}
	}
	anyBut := func(s Node, predicates []syntax.Expr, o Node) *group {
		p := t.layout.hidden()
		g := newGroup()
		g.add(t.triple(s, Node{Slot: p}, o))
		args := append([]syntax.Expr{t.layout.Name(p)}, predicates...)
		g.filters = []*expression{t.expression(&syntax.Call{Op: syntax.OpNotIn, Args: args})}
		g.analyse()
		return g
	}
	switch {
	case len(inverse) == 0:
		return anyBut(s, forward, o)
	case len(forward) == 0:
		return anyBut(o, inverse, s)
	}
	return unionOf([]*group{anyBut(s, forward, o), anyBut(o, inverse, s)})
}

// closure walks from whichever end is known. joined are the operands that it is joined with.
func (b *builder) closure(c *closure, joined []operand) {
	b.anchor()
	step := &Closure{Start: c.s, End: c.o, Graph: b.graph.active.Slot, Path: c.path}
	edge := c.path
	for ; isClosure(edge); edge = edge.Parts[0] {
		step.Reflexive = step.Reflexive || edge.Op != syntax.PathOneOrMore
		step.Transitive = step.Transitive || edge.Op != syntax.PathZeroOrOne
	}
	if !isKnown(c.s, b.certain) && (isKnown(c.o, b.certain) || !isKnown(c.s, b.maybe) && isKnown(c.o, b.maybe)) {
		step.Start, step.End = c.o, c.s
		edge = &syntax.Path{Op: syntax.PathInverse, Parts: []*syntax.Path{edge}}
		step.Path = &syntax.Path{Op: syntax.PathInverse, Parts: []*syntax.Path{c.path}}
	}
	// A path of no steps joins two variables only at the graph's nodes. A term,
	// or a variable that EXISTS has replaced by one, matches itself anywhere.
	needsProof := !isKnown(c.s, b.substituted) && !isKnown(c.o, b.substituted)
	step.OnlyNodes = needsProof && (step.Reflexive || hasClosure(edge)) && !c.certain.meets(b.nodes) && !slices.ContainsFunc(joined, func(op operand) bool {
		t, ok := op.(*triple)
		return ok && t.graph == b.graph && c.certain.meets(setOf(t.scan.S.Slot, t.scan.O.Slot))
	})
	b.planWalk(step, edge)
	b.emit(step)
}

func (b *builder) planWalk(step *Closure, edge *syntax.Path) {
	t := translator{planner: b.planner, graph: b.graph}.apart()
	step.From, step.To, step.Within = t.layout.slot("from"), t.layout.slot("to"), t.graph.active.Slot
	from, to := Node{Slot: step.From}, Node{Slot: step.To}
	pipeline := func(g *group, given set) Pipeline {
		inner := &builder{planner: b.planner, layout: t.layout, graph: t.graph, state: state{rows: 1, anchored: true}}
		inner.certain, inner.maybe, inner.substituted = given, given.with(step.From), given
		inner.group(g)
		return Pipeline{Layout: t.layout, Steps: inner.steps}
	}
	step.Edge = pipeline(t.pathGroup(from, edge, to), setOf(step.From))
	if !step.Reflexive && !hasClosure(edge) {
		step.Nodes = pipeline(t.pathGroup(from, edge, to), set{})
		return
	}
	p := Node{Slot: t.layout.hidden()}
	step.Nodes = pipeline(groupOf(unionOf([]*group{groupOf(t.triple(from, p, to)), groupOf(t.triple(to, p, from))})), set{})
}

func isClosure(path *syntax.Path) bool {
	return path.Op == syntax.PathZeroOrOne || path.Op == syntax.PathZeroOrMore || path.Op == syntax.PathOneOrMore
}

func hasClosure(path *syntax.Path) bool {
	return isClosure(path) || slices.ContainsFunc(path.Parts, hasClosure)
}

func isKnown(n Node, bound set) bool { return n.Term != "" || bound.has(n.Slot) }
