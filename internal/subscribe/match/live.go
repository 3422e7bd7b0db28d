package match

import (
	"errors"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// A query that has more than patterns, GRAPH and FILTER is live: the query engine answers it, as it would any other.
// Its patterns then say only which quads can change the answer. parts.go finds how little of it must be worked out again.

// liveQuery is what a Query has beside its patterns, if it is live.
type liveQuery struct {
	text    string
	options syntax.Options
	form    syntax.Form
	dataset plan.Dataset
	// key, unless empty, is the variable by whose values the answer falls into parts.
	key syntax.Var
	// counting is nil unless the query only counts.
	counting *counting
	// routes has, for each pattern, the way from a quad that fits it to the parts that it can change. With nil, that is any.
	routes []*route
	// texts has each pattern as the user would know it.
	texts []string
}

// IsLive reports whether the query is for a LiveEvaluator, and not for an Evaluator.
func (q *Query) IsLive() bool { return q.live != nil }

// liveCompiler walks through a query. For each pattern it notes which variables tie it to the rows of the query's lead.
type liveCompiler struct {
	*compiler
	slots map[syntax.Var]int
	// found and ties go with compiler.inner.
	found []syntax.Triple
	ties  [][]syntax.Var
}

func (c *compiler) compileLive(interest source.Interest, parsed *syntax.Query) {
	c.live = &liveQuery{
		text: interest.Query, options: syntax.Options{Base: interest.Base, Prefixes: parsed.Prefixes}, form: parsed.Form,
		dataset: plan.Dataset{Default: plan.Graphs{Graphs: c.defaults.Graphs, None: c.defaults.none}, Named: plan.Graphs{Graphs: c.named.Graphs, None: c.named.none}},
	}
	switch {
	case parsed.Form == syntax.FormDescribe:
		c.refuse("DESCRIBE is not supported in a subscription; use CONSTRUCT")
	case slices.ContainsFunc(parsed.Template, hasBlankNode):
		c.refuse("a blank node in a CONSTRUCT template is not supported in a subscription, since it would be another each time")
	case interest.Notify == source.NotifyEvent && c.chain && parsed.Form != syntax.FormConstruct:
		c.refuse("the solutions of such a query are not made of quads, so a chain cannot notify by event; use CONSTRUCT")
	}
	if parsed.Form == syntax.FormSelect {
		c.Vars = []string{}
		for _, item := range parsed.Select.Projection {
			c.Vars = append(c.Vars, string(item.Var))
		}
	}
	l := &liveCompiler{compiler: c, slots: map[syntax.Var]int{}}
	lead := leadOf(parsed.Select.Where)
	l.selection(parsed.Select, nil, certainIn(lead))
	if len(c.inner) == 0 {
		c.refuse("%s", noPattern)
	}
	c.live.counting = countingOf(parsed, certainIn(lead))
	l.chooseKey(parsed, lead)
}

func hasBlankNode(t syntax.Triple) bool {
	return slices.ContainsFunc(t.Parts(), func(n syntax.Node) bool { return rdfterm.HasBlank(n.Term) })
}

// selection and the next three are given the enclosing GRAPH's name or nil, and the variables that tie what they walk to the lead.
//
// A variable ties a pattern if its matches with one value can add rows with only that value, and take away no others.
func (l *liveCompiler) selection(s *syntax.Select, graph *graphName, ties []syntax.Var) {
	l.group(s.Where, graph, ties)
	for _, item := range slices.Concat(s.GroupBy, s.Projection) {
		l.expression(item.Expr, graph, nil)
	}
	for _, condition := range s.Having {
		l.expression(condition, graph, nil)
	}
	for _, key := range s.OrderBy {
		l.expression(key.Expr, graph, nil)
	}
}

func (l *liveCompiler) group(g *syntax.Group, graph *graphName, ties []syntax.Var) {
	// What tests or extends rows is tied only by the variables that all those rows have.
	boundIn := func(elements []syntax.Pattern) []syntax.Var { return common(ties, certainIn(elements)) }
	for i, element := range g.Elements {
		switch e := element.(type) {
		case *syntax.Basic:
			l.basic(e, graph, ties)
		case *syntax.Group:
			l.group(e, graph, ties)
		case *syntax.Union:
			for _, branch := range e.Branches {
				l.group(branch, graph, ties)
			}
		case *syntax.Graph:
			l.graph(e, ties)
		case *syntax.Optional:
			l.group(e.Group, graph, boundIn(g.Elements[:i]))
		case *syntax.Minus:
			l.group(e.Group, graph, boundIn(g.Elements[:i]))
		case *syntax.Bind:
			l.expression(e.Expr, graph, boundIn(g.Elements[:i]))
		case *syntax.Filter:
			l.expression(e.Expr, graph, boundIn(g.Elements))
		case *syntax.Select:
			l.selection(e, graph, nil)
		case *syntax.Service:
			l.refuse("SERVICE is not supported in a subscription, since no write here tells of its changes")
		case *syntax.Search:
			l.refuse("the search %s is not supported in a subscription", e.Predicate)
		}
	}
}

func (l *liveCompiler) graph(g *syntax.Graph, ties []syntax.Var) {
	name := &graphName{term: g.Name.Term, slot: fixed}
	if g.Name.Var != "" {
		name.slot = l.slotOf(g.Name.Var, setting{slots: l.slots})
	}
	l.group(g.Group, name, ties)
	// Without a quad of its own, a row depends on whether the graph has any.
	if !needsQuad(g.Group) {
		l.add(anyTriple, name, nil)
	}
}

// needsQuad reports whether every row of a group is sure to match a quad of the graph that the group is in.
func needsQuad(g *syntax.Group) bool {
	return slices.ContainsFunc(g.Elements, func(element syntax.Pattern) bool {
		switch e := element.(type) {
		case *syntax.Basic:
			return slices.ContainsFunc(e.Triples, func(t syntax.Triple) bool { return t.Path == nil })
		case *syntax.Group:
			return needsQuad(e)
		case *syntax.Union:
			return !slices.ContainsFunc(e.Branches, func(branch *syntax.Group) bool { return !needsQuad(branch) })
		}
		return false
	})
}

func (l *liveCompiler) expression(x syntax.Expr, graph *graphName, ties []syntax.Var) {
	if x == nil {
		return
	}
	syntax.Walk(expr.Simplify(x), func(x syntax.Expr) bool {
		switch x := x.(type) {
		case *syntax.Call:
			l.checkCall(x)
		case *syntax.Function:
			l.checkFunction(x)
		case *syntax.Exists:
			l.group(x.Group, graph, ties)
		}
		return true
	})
}

// checkFunction refuses one that is unknown, or that takes other arguments.
func (l *liveCompiler) checkFunction(x *syntax.Function) {
	bare := *x
	bare.Args = slices.Repeat([]syntax.Expr{anySubject.Var}, len(x.Args))
	if _, err := new(expr.Env).Compile(&bare, expr.Scope{Slot: func(syntax.Var) int { return 0 }}); errors.Is(err, expr.ErrUnsupported) {
		l.refuse("%v", err)
	}
}

// No text can spell these names.
var (
	anySubject, anyObject = syntax.Node{Var: "_: s"}, syntax.Node{Var: "_: o"}
	anyTriple             = syntax.Triple{S: anySubject, P: syntax.Node{Var: "_: p"}, O: anyObject}
)

func (l *liveCompiler) basic(b *syntax.Basic, graph *graphName, ties []syntax.Var) {
	isInGraph := func(n syntax.Node) bool {
		return n.Var == "" && n.Triple == nil || slices.ContainsFunc(b.Triples, func(t syntax.Triple) bool { return t.Path == nil && (t.S == n || t.O == n) })
	}
	for _, t := range b.Triples {
		if t.Path == nil {
			l.add(t, graph, ties)
			continue
		}
		// A path of no steps leads from every node of the graph to itself.
		if mayBeEmpty := l.path(t.Path, graph); mayBeEmpty && !isInGraph(t.S) && !isInGraph(t.O) {
			l.add(anyTriple, graph, nil)
		}
	}
}

func (l *liveCompiler) path(p *syntax.Path, graph *graphName) (mayBeEmpty bool) {
	switch p.Op {
	case syntax.PathLink:
		l.add(syntax.Triple{S: anySubject, P: syntax.Node{Term: p.IRI}, O: anyObject}, graph, nil)
		return false
	case syntax.PathNegated:
		l.add(anyTriple, graph, nil)
		return false
	}
	empty := 0
	for _, part := range p.Parts {
		if l.path(part, graph) {
			empty++
		}
	}
	return p.Op == syntax.PathZeroOrOne || p.Op == syntax.PathZeroOrMore || empty == len(p.Parts) || p.Op == syntax.PathAlternative && empty > 0
}

func (l *liveCompiler) add(t syntax.Triple, graph *graphName, ties []syntax.Var) {
	l.triple(t, setting{into: &group{}, slots: l.slots, graph: graph})
	if len(l.found) < len(l.inner) {
		l.found, l.ties, l.live.texts = append(l.found, t), append(l.ties, ties), append(l.live.texts, textOf(t))
	}
}

func textOf(t syntax.Triple) string {
	var words []string
	for _, n := range [...]syntax.Node{t.S, t.P, t.O} {
		if n.Var.IsBlank() {
			n = syntax.Node{Term: rdf.Term("[]")}
		}
		words = append(words, n.String())
	}
	return strings.Join(words, " ")
}
