package sparqltest

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxSolutions keeps the naive evaluator quick. Queries that need more are passed over.
const maxSolutions = 1500

var errTooManySolutions = errors.New("too many solutions for the naive evaluator")

// solution is a solution mapping. It has no entry for an unbound variable.
type solution map[syntax.Var]rdf.Term

func (n naive) compatible(s, other solution) bool {
	for v, t := range other {
		if mine, bound := s[v]; bound && !mine.Equal(t) {
			return false
		}
	}
	for v, t := range other {
		n.equal(s[v], t)
	}
	return true
}

func (s solution) merged(other solution) solution {
	merged := solution{}
	maps.Copy(merged, s)
	maps.Copy(merged, other)
	return merged
}

// extended leaves v unbound if t is empty.
func (s solution) extended(v syntax.Var, t rdf.Term) solution {
	if t == "" {
		return s
	}
	return s.merged(solution{v: t})
}

// term returns what a node stands for, or "" for an unbound variable.
func (s solution) term(n syntax.Node) rdf.Term {
	if n.Var != "" {
		return s[n.Var]
	}
	return n.Term
}

func (s solution) row(vars []syntax.Var) []rdf.Term {
	row := make([]rdf.Term, len(vars))
	for i, v := range vars {
		row[i] = s[v]
	}
	return row
}

// unify extends s so that each node stands for its term, or returns nil.
func (n naive) unify(s solution, nodes []syntax.Node, terms ...rdf.Term) solution {
	for i, node := range nodes {
		switch subject, predicate, object := terms[i].Triple(); {
		case node.Triple != nil && object != "":
			s = n.unify(s, []syntax.Node{node.Triple.S, node.Triple.P, node.Triple.O}, subject, predicate, object)
		case node.Var != "" && s[node.Var] == "":
			s = s.extended(node.Var, terms[i])
		case !n.equal(s.term(node), terms[i]):
			s = nil
		}
		if s == nil {
			return nil
		}
	}
	return s
}

// naive evaluates the syntax tree bottom up, by the definitions in section 18 of
// SPARQL 1.1 Query. It shares only the parser and package expr with the engine.
type naive struct {
	// active and the named graphs hold triples, with an empty G.
	active []rdf.Quad
	named  map[rdf.Term][]rdf.Quad
	// outer holds the values that EXISTS has put in place of variables.
	outer solution
	// err, once set, makes every result void.
	err *error
	// respelled is set once terms have matched whose language tags differ in case.
	respelled *bool
}

// newNaive sets up the dataset that the clauses describe, or else the whole store.
func newNaive(quads []rdf.Quad, dataset *syntax.Dataset, union bool) naive {
	n := naive{named: map[rdf.Term][]rdf.Quad{}, outer: solution{}, err: new(error), respelled: new(bool)}
	for _, q := range quads {
		isDefault, isNamed := q.G == "" || union, q.G != ""
		if dataset != nil {
			isDefault, isNamed = slices.Contains(dataset.Default, q.G), slices.Contains(dataset.Named, q.G)
		}
		triple := rdf.Quad{S: q.S, P: q.P, O: q.O}
		if isDefault {
			n.active = append(n.active, triple)
		}
		if isNamed {
			n.named[q.G] = append(n.named[q.G], triple)
		}
	}
	n.active = unique(n.active)
	return n
}

func (n naive) fail(err error) {
	if *n.err == nil {
		*n.err = err
	}
}

// tooMany reports whether evaluation should stop.
func (n naive) tooMany(count int) bool {
	if count > maxSolutions {
		n.fail(errTooManySolutions)
	}
	return *n.err != nil
}

func (n naive) group(g *syntax.Group) []solution {
	solutions, filters := n.unfiltered(g)
	return n.filter(solutions, filters)
}

// unfiltered evaluates a group up to its filters, which OPTIONAL applies in its own way.
func (n naive) unfiltered(g *syntax.Group) (solutions []solution, filters []syntax.Expr) {
	solutions = []solution{n.outer}
	for _, element := range g.Elements {
		switch e := element.(type) {
		case *syntax.Filter:
			filters = append(filters, e.Expr)
		case *syntax.Optional:
			solutions = n.leftJoin(solutions, e.Group)
		case *syntax.Minus:
			solutions = n.minus(solutions, n.group(e.Group))
		case *syntax.Bind:
			for i, s := range solutions {
				solutions[i] = s.extended(e.Var, n.value(e.Expr, s))
			}
		case *syntax.Basic:
			for _, triple := range e.Triples {
				solutions = n.join(solutions, n.triple(triple))
			}
		default:
			solutions = n.join(solutions, n.pattern(e))
		}
	}
	return solutions, filters
}

func (n naive) pattern(p syntax.Pattern) (solutions []solution) {
	switch p := p.(type) {
	case *syntax.Group:
		return n.group(p)
	case *syntax.Select:
		return n.selection(p)
	case *syntax.Union:
		for _, branch := range p.Branches {
			solutions = append(solutions, n.group(branch)...)
		}
	case *syntax.Values:
		for _, row := range p.Rows {
			s := solution{}
			for i, v := range p.Vars {
				s = s.extended(v, row[i])
			}
			solutions = append(solutions, s)
		}
	case *syntax.Graph:
		for _, name := range slices.Sorted(maps.Keys(n.named)) {
			if choice := n.unify(n.outer, []syntax.Node{p.Name}, name); choice != nil {
				n.active = n.named[name]
				solutions = append(solutions, n.join(n.group(p.Group), []solution{choice})...)
			}
		}
	default:
		n.fail(fmt.Errorf("the naive evaluator does not know %T", p))
	}
	return solutions
}

func (n naive) triple(t syntax.Triple) (solutions []solution) {
	if t.Path != nil {
		for _, ends := range n.path(n.outer.term(t.S), t.Path, n.outer.term(t.O)) {
			if s := n.unify(n.outer, []syntax.Node{t.S, t.O}, ends.from, ends.to); s != nil {
				solutions = append(solutions, s)
			}
		}
		return solutions
	}
	for _, q := range n.active {
		if !(rdf.Pattern{S: n.outer.term(t.S), P: n.outer.term(t.P), O: n.outer.term(t.O)}).Matches(q) {
			continue
		}
		if s := n.unify(n.outer, []syntax.Node{t.S, t.P, t.O}, q.S, q.P, q.O); s != nil {
			solutions = append(solutions, s)
		}
	}
	return solutions
}

func (n naive) join(left, right []solution) (joined []solution) {
	for _, l := range left {
		for _, r := range right {
			if n.compatible(l, r) {
				joined = append(joined, l.merged(r))
			}
		}
		if n.tooMany(len(joined)) {
			return nil
		}
	}
	return joined
}

func (n naive) leftJoin(left []solution, optional *syntax.Group) (joined []solution) {
	right, filters := n.unfiltered(optional)
	for _, l := range left {
		matches := n.filter(n.join([]solution{l}, right), filters)
		if len(matches) == 0 {
			matches = []solution{l}
		}
		joined = append(joined, matches...)
		if n.tooMany(len(joined)) {
			return nil
		}
	}
	return joined
}

func (n naive) minus(left, right []solution) []solution {
	return slices.DeleteFunc(left, func(l solution) bool {
		return slices.ContainsFunc(right, func(r solution) bool {
			return n.compatible(l, r) && len(l.merged(r)) < len(l)+len(r)
		})
	})
}

func (n naive) filter(solutions []solution, filters []syntax.Expr) []solution {
	for _, x := range filters {
		var current solution
		scope, vars := n.scope(&current)
		passes, err := new(expr.Env).CompileTest(x, scope)
		n.fail(err)
		solutions = slices.DeleteFunc(solutions, func(s solution) bool {
			current = s
			return *n.err != nil || !passes(s.row(*vars))
		})
	}
	return solutions
}

func (n naive) value(x syntax.Expr, s solution) rdf.Term {
	scope, vars := n.scope(&s)
	evaluate, err := new(expr.Env).Compile(x, scope)
	n.fail(err)
	if err != nil {
		return ""
	}
	return evaluate(s.row(*vars))
}

// scope gives slots to variables as the compiler meets them, and answers EXISTS for *current.
func (n naive) scope(current *solution) (expr.Scope, *[]syntax.Var) {
	var vars []syntax.Var
	return expr.Scope{
		Slot: func(v syntax.Var) int {
			vars = append(vars, v)
			return len(vars) - 1
		},
		Exists: func(e *syntax.Exists) (func([]rdf.Term) bool, error) {
			return func([]rdf.Term) bool {
				n.outer = *current
				return len(n.group(e.Group)) > 0
			}, nil
		},
	}, &vars
}
