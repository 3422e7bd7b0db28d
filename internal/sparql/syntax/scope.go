package syntax

import (
	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// InScope lists the variables that a solution of the pattern may bind, in the
// order they first appear, without those that stand for blank nodes.
func InScope(p Pattern) []Var {
	var s scope
	s.addPattern(p)
	return s.order
}

// scope is a set of variables that remembers their order.
type scope struct {
	order []Var
	has   map[Var]bool
}

func (s *scope) add(v Var) {
	if v == "" || v.IsBlank() || s.has[v] {
		return
	}
	if s.has == nil {
		s.has = map[Var]bool{}
	}
	s.has[v] = true
	s.order = append(s.order, v)
}

func (s *scope) addPattern(p Pattern) {
	switch p := p.(type) {
	case *Group:
		for _, element := range p.Elements {
			s.addPattern(element)
		}
	case *Basic:
		for _, t := range p.Triples {
			for _, v := range t.Vars() {
				s.add(v)
			}
		}
	case *Search:
		for _, n := range p.Results {
			s.add(n.Var)
		}
	case *Optional:
		s.addPattern(p.Group)
	case *Union:
		for _, branch := range p.Branches {
			s.addPattern(branch)
		}
	case *Graph:
		s.add(p.Name.Var)
		s.addPattern(p.Group)
	case *Service:
		s.addPattern(p.Group)
	case *Bind:
		s.add(p.Var)
	case *Values:
		for _, v := range p.Vars {
			s.add(v)
		}
	case *Select:
		for _, item := range p.Projection {
			s.add(item.Var)
		}
	}
}

// visible returns the variables that a SELECT clause can see.
func visible(s *Select) scope {
	var vars scope
	if !s.Grouped {
		vars.addPattern(s.Where)
	}
	for _, key := range s.GroupBy {
		vars.add(key.Var)
	}
	if s.Values != nil {
		vars.addPattern(s.Values)
	}
	return vars
}

func projectAll(s *Select) {
	for _, v := range visible(s).order {
		s.Projection = append(s.Projection, Projection{Var: v})
	}
}

// checkProjection applies the rules of scope and grouping, and drops repeated
// variables. offsets locates each item.
func (p *parser) checkProjection(s *Select, offsets []int) {
	bound := visible(s)
	var projected scope
	kept := s.Projection[:0]
	for i, item := range s.Projection {
		mustBeGrouped := func(e Expr) bool {
			if v, ok := e.(Var); ok && s.Grouped && !bound.has[v] {
				p.failAt(offsets[i], "%s is not grouped; expected it in GROUP BY or inside an aggregate", v)
			}
			_, isAggregate := e.(*Aggregate)
			return !isAggregate
		}
		if item.Expr == nil {
			mustBeGrouped(item.Var)
		} else {
			Walk(item.Expr, mustBeGrouped)
			if bound.has[item.Var] || projected.has[item.Var] {
				p.failAt(offsets[i], "%s is already in use; expected a new variable after AS", item.Var)
			}
			bound.add(item.Var)
		}
		if !projected.has[item.Var] {
			projected.add(item.Var)
			kept = append(kept, item)
		}
	}
	s.Projection = kept
}

func blankAsVar(n Node) Node {
	switch {
	case n.Term.Kind() == rdf.KindBlank:
		return Node{Var: Var(n.Term)}
	case n.Triple != nil:
		return Node{Triple: &Triple{S: blankAsVar(n.Triple.S), P: n.Triple.P, O: blankAsVar(n.Triple.O)}}
	case rdfterm.HasBlank(n.Term):
		s, p, o := n.Term.Triple()
		return blankAsVar(Node{Triple: &Triple{S: Node{Term: s}, P: Node{Term: p}, O: Node{Term: o}}})
	}
	return n
}
