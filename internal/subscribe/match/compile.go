package match

import (
	"fmt"
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	maxQueryBytes = 64 << 10
	maxPatterns   = 64
	noPattern     = "the query has no triple pattern, so no write can match it"
)

// Compile returns a *syntax.Error for malformed text, and source.ErrInterest for
// a form that subscriptions do not serve.
func Compile(interest source.Interest) (*Query, error) {
	c := &compiler{Query: &Query{main: &group{}}, chain: interest.Match == source.MatchChain}
	if interest.Query == "" {
		c.quadPattern(interest.Pattern)
	} else if err := c.text(interest); err != nil {
		return nil, err
	}
	if c.err != nil {
		return nil, c.err
	}
	c.all = slices.Concat(c.main.patterns, c.inner)
	for _, p := range c.all {
		p.graphs.Within = interest.Within
	}
	c.identifies = append(c.identifies, make([]bool, c.width-len(c.identifies))...)
	c.addTwins()
	return c.Query, nil
}

type compiler struct {
	*Query
	chain bool
	// defaults and named are the dataset.
	defaults, named graphs
	inner           []*pattern
	formulas        []*formula
	patterns        int
	// needsEngine says that the query has a form which makes it live.
	needsEngine bool
	err         error
}

// graphs is a selection that can also be empty.
type graphs struct {
	source.Graphs
	none bool
}

func listed(terms ...rdf.Term) graphs {
	return graphs{source.Graphs{Only: slices.Compact(slices.Sorted(slices.Values(terms)))}, len(terms) == 0}
}

func (c *compiler) refuse(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf("%w: %s", source.ErrInterest, fmt.Sprintf(format, args...))
	}
}

func (c *compiler) newSlot() int {
	c.width++
	return c.width - 1
}

func (c *compiler) identify(slot int) {
	c.identifies = append(c.identifies, make([]bool, max(0, slot+1-len(c.identifies)))...)
	c.identifies[slot] = true
}

// quadPattern makes a query whose variables are named after the free positions.
func (c *compiler) quadPattern(wanted rdf.Pattern) {
	p := &pattern{}
	terms := [4]rdf.Term{wanted.S, wanted.P, wanted.O, wanted.G}
	for at, term := range terms {
		switch p.slots[at] = fixed; {
		case term == "":
			p.slots[at] = c.newSlot()
			c.identify(p.slots[at])
			c.Vars, c.columns = append(c.Vars, "spog"[at:at+1]), append(c.columns, column{slot: p.slots[at]})
			continue
		case at == int(source.Graph) && term == rdf.DefaultGraph:
			terms[at] = ""
		case len(term) > maxQueryBytes:
			c.refuse("a term of the pattern is over the limit of %d bytes", maxQueryBytes)
		case term.Validate() != nil:
			c.refuse("%v", term.Validate())
		}
		p.Shape |= 1 << at
	}
	p.Terms, c.IsRDF12 = quadOf(terms), rdfterm.IsRDF12(wanted.O)
	c.main.patterns = []*pattern{p}
}

func (c *compiler) text(interest source.Interest) error {
	if len(interest.Query) > maxQueryBytes {
		c.refuse("the query is over the limit of %d bytes", maxQueryBytes)
		return nil
	}
	parsed, err := syntax.ParseQuery(interest.Query, syntax.Options{Base: interest.Base, Prefixes: interest.Prefixes})
	if err != nil {
		return err
	}
	c.base, c.Prefixes = parsed.Base, parsed.Prefixes
	c.IsRDF12 = parsed.IsSPARQL12
	c.named = graphs{Graphs: source.Graphs{Named: true}}
	if parsed.Dataset != nil {
		c.defaults, c.named = listed(parsed.Dataset.Default...), listed(parsed.Dataset.Named...)
	} else if !interest.Union {
		c.defaults = listed("")
	}
	fresh, query := *c, *c.Query
	c.compilePlain(parsed)
	if c.needsEngine {
		*c = fresh
		*c.Query, c.main = query, &group{}
		c.compileLive(interest, parsed)
	}
	return nil
}

// compilePlain is for a SELECT over triple patterns, GRAPH and FILTER. For any other query it sets needsEngine, and the rest of its work is void.
func (c *compiler) compilePlain(parsed *syntax.Query) {
	s := parsed.Select
	if parsed.Form != syntax.FormSelect || s.Grouped || len(s.Having) > 0 || s.Distinct || len(s.OrderBy) > 0 || s.Limit != syntax.NoLimit || s.Offset > 0 || s.Values != nil {
		c.needsEngine = true
		return
	}
	scope := c.group(parsed.Select.Where, setting{into: c.main, slots: map[syntax.Var]int{}})
	if len(c.main.patterns) == 0 {
		c.refuse("%s", noPattern)
	}
	if !c.chain && !c.fitsOneGraph() {
		c.refuse("its patterns lie in different graphs, and an event is one graph; %s", chainAdvice)
	}
	c.project(parsed.Select.Projection, scope)
	if c.needsEngine {
		return
	}
	trial := c.NewEvaluator()
	for _, f := range c.formulas {
		if _, err := trial.env.Compile(f.expr, f.exprScope()); err != nil {
			c.refuse("%v", err)
		}
	}
}

// fitsOneGraph reports whether some graph suits every pattern that is tied to a graph.
func (c *compiler) fitsOneGraph() bool {
	for _, p := range c.main.patterns {
		excludes := func(o *pattern) bool {
			return !o.graphs.Contains(p.Terms.G) || o.Shape.Has(source.Graph) && o.Terms.G != p.Terms.G
		}
		if p.Shape.Has(source.Graph) && !p.never && slices.ContainsFunc(c.main.patterns, excludes) {
			return false
		}
	}
	return true
}

func (c *compiler) project(items []syntax.Projection, scope map[syntax.Var]int) {
	for _, item := range items {
		slot, bound := scope[item.Var]
		if !bound {
			slot = fixed
		}
		col := column{slot: slot}
		if item.Expr != nil {
			col = column{c.newSlot(), c.formula(item.Expr, maps.Clone(scope), setting{})}
			scope[item.Var] = col.slot
		}
		c.Vars, c.columns = append(c.Vars, string(item.Var)), append(c.columns, col)
	}
}

// setting is where a part of the text stands.
type setting struct {
	into *group
	// slots holds the variables of the whole of into.
	slots map[syntax.Var]int
	// outer holds those that an EXISTS takes from its filter.
	outer map[syntax.Var]int
	// graph is the enclosing GRAPH's name, or nil.
	graph *graphName
}

type graphName struct {
	term rdf.Term
	slot int
	used bool
}

func (c *compiler) slotOf(v syntax.Var, in setting) int {
	slot, known := in.slots[v]
	if !known {
		slot = c.newSlot()
		in.slots[v] = slot
		if in.into == c.main {
			c.identify(slot)
		}
	}
	return slot
}

// group adds a group's patterns and filters, and returns the variables that it binds.
func (c *compiler) group(g *syntax.Group, in setting) map[syntax.Var]int {
	var filters []syntax.Expr
	for _, element := range g.Elements {
		switch e := element.(type) {
		case *syntax.Basic:
			for _, t := range e.Triples {
				c.triple(t, in)
			}
		case *syntax.Group:
			c.group(e, in)
		case *syntax.Graph:
			c.graph(e, in)
		case *syntax.Filter:
			filters = append(filters, e.Expr)
		default:
			c.needsEngine = true
		}
	}
	scope := map[syntax.Var]int{}
	maps.Copy(scope, in.outer)
	for _, v := range syntax.InScope(g) {
		scope[v] = c.slotOf(v, in)
	}
	for _, filter := range filters {
		in.into.filters = append(in.into.filters, c.formula(filter, maps.Clone(scope), in))
	}
	return scope
}

func (c *compiler) graph(g *syntax.Graph, in setting) {
	in.graph = &graphName{term: g.Name.Term, slot: fixed}
	if g.Name.Var != "" {
		in.graph.slot = c.slotOf(g.Name.Var, in)
	}
	c.group(g.Group, in)
	if !in.graph.used {
		c.needsEngine = true
	}
}

func (c *compiler) triple(t syntax.Triple, in setting) {
	if t.Path != nil {
		c.path(t.S, t.Path, t.O, in)
		return
	}
	c.patterns++
	if c.patterns > maxPatterns {
		c.refuse("the query has more than %d triple patterns", maxPatterns)
		return
	}
	p := &pattern{}
	var terms [4]rdf.Term
	for at, node := range [...]syntax.Node{t.S, t.P, t.O} {
		p.slots[at], terms[at] = fixed, node.Term
		if node.Var != "" {
			p.slots[at] = c.slotOf(node.Var, in)
		} else if node.Triple != nil {
			// No text can spell this name.
			p.slots[at] = c.slotOf(syntax.Var(fmt.Sprintf("_: triple %d", c.width)), in)
		}
	}
	within := c.defaults
	switch {
	case in.graph != nil:
		within, in.graph.used = c.named, true
		p.slots[source.Graph], terms[source.Graph] = in.graph.slot, in.graph.term
	case len(within.Only) == 1:
		p.slots[source.Graph], terms[source.Graph] = fixed, within.Only[0]
	default:
		p.slots[source.Graph] = c.newSlot()
	}
	for at, slot := range p.slots {
		if slot == fixed {
			p.Shape |= 1 << at
		}
	}
	p.Terms, p.graphs, p.inDefault = quadOf(terms), within.Graphs, in.graph == nil
	p.never = within.none || p.Shape.Has(source.Graph) && !within.Contains(p.Terms.G)
	c.quoted(p, t, in)
	in.into.patterns = append(in.into.patterns, p)
	if in.into != c.main {
		c.inner = append(c.inner, p)
	}
}

// path writes out the paths that stand for a fixed series of triples.
func (c *compiler) path(from syntax.Node, path *syntax.Path, to syntax.Node, in setting) {
	switch path.Op {
	case syntax.PathLink:
		c.triple(syntax.Triple{S: from, P: syntax.Node{Term: path.IRI}, O: to}, in)
	case syntax.PathInverse:
		c.path(to, path.Parts[0], from, in)
	case syntax.PathSequence:
		for i, part := range path.Parts {
			next := to
			if i < len(path.Parts)-1 {
				// No text can spell this name.
				next = syntax.Node{Var: syntax.Var(fmt.Sprintf("_: %d", c.newSlot()))}
			}
			c.path(from, part, next, in)
			from = next
		}
	default:
		c.needsEngine = true
	}
}

// formula compiles an expression. Its setting is empty in SELECT.
func (c *compiler) formula(x syntax.Expr, scope map[syntax.Var]int, in setting) *formula {
	x = expr.Simplify(x)
	f := &formula{expr: x, scope: scope}
	c.formulas = append(c.formulas, f)
	syntax.Walk(x, func(x syntax.Expr) bool {
		switch x := x.(type) {
		case *syntax.Aggregate:
			c.needsEngine = true
		case *syntax.Call:
			c.checkCall(x)
		case *syntax.Exists:
			if in.into == nil {
				c.needsEngine = true
				return false
			}
			p := &probe{exists: x, group: &group{}, slot: c.newSlot()}
			inside := setting{into: p.group, slots: maps.Clone(scope), outer: scope}
			if in.graph != nil {
				inside.graph = &graphName{term: in.graph.term, slot: in.graph.slot}
			}
			c.group(x.Group, inside)
			f.probes = append(f.probes, p)
		}
		return true
	})
	return f
}

func (c *compiler) checkCall(x *syntax.Call) {
	if c.chain && slices.Contains([]syntax.Op{"NOW", "RAND", "UUID", "STRUUID", "BNODE"}, x.Op) {
		c.refuse("%s() is not supported in a chain, whose solutions may change only when quads do", x.Op)
	}
}
