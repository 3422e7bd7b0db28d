package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// translator turns syntax into algebra, for one layout and one active graph.
type translator struct {
	*planner
	layout *Layout
	graph  *graphScope
}

func (t translator) node(n syntax.Node) Node {
	if n.Var != "" {
		return Node{Slot: t.layout.slot(n.Var)}
	}
	return Node{Term: n.Term, Slot: NoSlot}
}

func (t translator) slots(names []syntax.Var) []Slot {
	slots := make([]Slot, len(names))
	for i, name := range names {
		slots[i] = t.layout.slot(name)
	}
	return slots
}

func (t translator) group(written *syntax.Group) *group {
	t.checkContext()
	g := newGroup()
	for _, element := range written.Elements {
		switch e := element.(type) {
		case *syntax.Basic:
			for _, pattern := range e.Triples {
				if pattern.S.Triple != nil || pattern.O.Triple != nil {
					g.add(t.withInside(pattern))
				} else if s, o := t.node(pattern.S), t.node(pattern.O); pattern.Path != nil {
					t.addPath(g, s, pattern.Path, o)
				} else {
					matched := t.triple(s, t.node(pattern.P), o)
					matched.writtenIn = t.layout
					g.add(matched)
				}
			}
		case *syntax.Filter:
			g.filters = t.appendConjuncts(g.filters, expr.Simplify(e.Expr))
		case *syntax.Optional:
			g.closeStage().optional = t.group(e.Group)
		case *syntax.Minus:
			g.closeStage().minus = t.group(e.Group)
		case *syntax.Bind:
			closed := g.closeStage()
			closed.bind, closed.target = t.expression(e.Expr), t.layout.slot(e.Var)
		default:
			g.add(t.operand(element))
		}
	}
	t.restrict(g)
	t.giveWords(g)
	t.givePlaces(g)
	g.filterEachBranch()
	for _, s := range g.stages {
		t.hasJoin = t.hasJoin || len(s.operands) > 1 || s.optional != nil || s.minus != nil
		s.inlineConstants()
	}
	g.analyse()
	return g
}

func (t translator) operand(element syntax.Pattern) operand {
	switch e := element.(type) {
	case *syntax.Union:
		branches := make([]*group, len(e.Branches))
		t.layout.alternatives(len(branches), func(i int) { branches[i] = t.group(e.Branches[i]) })
		return unionOf(branches)
	case *syntax.Values:
		return valuesOf(t.slots(e.Vars), e.Rows)
	case *syntax.Graph:
		return t.graphClause(e)
	case *syntax.Service:
		return t.service(e)
	case *syntax.Search:
		return t.search(e)
	case *syntax.Select:
		return t.subquery(e)
	}
	return t.group(element.(*syntax.Group))
}

func (t translator) triple(s, p, o Node) *triple {
	pattern := &triple{
		vars:  bindsAll(s.Slot, p.Slot, o.Slot),
		scan:  Scan{S: s, P: p, O: o, Graph: t.graph.active},
		graph: t.graph, number: len(t.triples),
	}
	t.triples = append(t.triples, pattern)
	return pattern
}

func (t translator) graphClause(e *syntax.Graph) operand {
	name := t.node(e.Name)
	t.graph = &graphScope{active: Active{Graphs: t.Dataset.Named, Slot: name.Slot}, name: name.Term}
	if name.Term == unionGraph {
		t.graph.exists = true
	} else if name.Term != "" {
		t.graph.active.Graphs = Graphs{Graphs: source.Graphs{Only: []rdf.Term{name.Term}}, None: !t.Dataset.Named.Has(name.Term)}
	}
	if onlyTriples(e.Group, e.Name.Var) {
		inner := t.group(e.Group)
		for _, op := range inner.stages[0].operands {
			if pattern, ok := op.(*triple); ok {
				pattern.vars = bindsAll(pattern.certain.with(name.Slot).list()...)
			}
		}
		inner.analyse()
		return inner
	}
	if name.Slot != NoSlot {
		t.graph.active.Slot = t.layout.hidden()
	}
	clause := &graph{vars: bindsAll(name.Slot), scope: t.graph, name: name.Slot, inner: t.group(e.Group)}
	clause.join(&clause.inner.vars)
	return clause
}

// onlyTriples reports whether a GRAPH clause amounts to quad patterns: it has
// triples, and otherwise only filters that see neither the graph nor its name.
func onlyTriples(g *syntax.Group, name syntax.Var) bool {
	hasTriples, plain := false, true
	for _, element := range g.Elements {
		switch e := element.(type) {
		case *syntax.Basic:
			hasTriples = true
			plain = plain && !slices.ContainsFunc(e.Triples, func(t syntax.Triple) bool { return !isOneScan(t) })
		case *syntax.Filter:
			syntax.Walk(e.Expr, func(e syntax.Expr) bool {
				_, isExists := e.(*syntax.Exists)
				plain = plain && !isExists && e != name
				return plain
			})
		default:
			return false
		}
	}
	return hasTriples && plain
}

func (t translator) service(e *syntax.Service) *service {
	t.hasService = true
	s := &service{step: Service{
		Endpoint: t.node(e.Endpoint), Silent: e.Silent, Pattern: syntax.FormatPattern(e.Group), Vars: syntax.InScope(e.Group),
	}}
	s.step.Slots = t.slots(s.step.Vars)
	s.maybe = setOf(s.step.Slots...)
	s.mentioned = s.maybe.with(s.step.Endpoint.Slot)
	required := map[syntax.Var]bool{}
	collectRequired(e.Group, required)
	for i, v := range s.step.Vars {
		if required[v] {
			s.step.Keys = append(s.step.Keys, i)
		}
	}
	return s
}

// collectRequired finds variables that the group's own triple patterns bind in every solution.
func collectRequired(g *syntax.Group, required map[syntax.Var]bool) {
	for _, element := range g.Elements {
		switch e := element.(type) {
		case *syntax.Basic:
			for _, t := range e.Triples {
				for _, v := range t.Vars() {
					required[v] = true
				}
			}
		case *syntax.Group:
			collectRequired(e, required)
		case *syntax.Graph:
			collectRequired(e.Group, required)
		}
	}
}

// apart returns a translator with a new layout, and the same active graph in a slot of that layout.
func (t translator) apart() translator {
	inner := translator{planner: t.planner, layout: &Layout{}, graph: new(*t.graph)}
	if t.graph.active.Slot != NoSlot {
		inner.graph.active.Slot = inner.layout.hidden()
	}
	return inner
}

func (t translator) subquery(e *syntax.Select) *subquery {
	t.hasSubquery = true
	q := &subquery{selection: t.apart().selection(e)}
	for i, item := range e.Projection {
		link := Link{Outer: t.layout.slot(item.Var), Inner: q.selection.projected[i]}
		q.outputs = append(q.outputs, link)
		q.maybe = q.maybe.with(link.Outer)
		if q.selection.passes(link.Inner) {
			q.certain = q.certain.with(link.Outer)
		}
	}
	q.mentioned = q.maybe
	return q
}

func (t translator) appendConjuncts(filters []*expression, e syntax.Expr) []*expression {
	call, ok := e.(*syntax.Call)
	if !ok || call.Op != syntax.OpAnd {
		return append(filters, t.expression(e))
	}
	for _, arg := range call.Args {
		filters = t.appendConjuncts(filters, arg)
	}
	return filters
}

func (t translator) expression(written syntax.Expr) *expression {
	out := &expression{}
	out.expr = syntax.Rewrite(expr.Simplify(written), func(e syntax.Expr) syntax.Expr {
		switch e := e.(type) {
		case syntax.Var:
			out.mentioned = out.mentioned.with(t.layout.slot(e))
		case *syntax.Call:
			if expr.IsVolatile(e.Op) {
				out.volatile, t.hasVolatile = true, true
			}
		case *syntax.Exists:
			test := existsTest{pattern: t.group(e.Group), into: t.layout.hidden()}
			out.tests, t.hasJoin = append(out.tests, test), true
			out.mentioned = out.mentioned.union(test.pattern.mentioned)
			if e.Not {
				return &syntax.Call{Op: syntax.OpNot, Args: []syntax.Expr{t.layout.Name(test.into)}}
			}
			return t.layout.Name(test.into)
		}
		return nil
	})
	return out
}
