package sparqltest

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// route is the two ends of one match of a path.
type route struct{ from, to rdf.Term }

func reversed(routes []route) []route {
	for i, r := range routes {
		routes[i] = route{r.to, r.from}
	}
	return routes
}

// path returns the bag of matches. An empty end is a variable.
func (n naive) path(from rdf.Term, p *syntax.Path, to rdf.Term) (routes []route) {
	switch p.Op {
	case syntax.PathLink:
		return n.steps(from, func(predicate rdf.Term) bool { return predicate == p.IRI }, to)
	case syntax.PathInverse:
		return reversed(n.path(to, p.Parts[0], from))
	case syntax.PathAlternative:
		for _, part := range p.Parts {
			routes = append(routes, n.path(from, part, to)...)
		}
		return routes
	case syntax.PathSequence:
		return n.sequence(from, p.Parts, to)
	case syntax.PathNegated:
		return n.negated(from, p.Parts, to)
	default:
		return n.closure(from, p, to)
	}
}

func (n naive) steps(from rdf.Term, follows func(predicate rdf.Term) bool, to rdf.Term) (routes []route) {
	for _, q := range n.active {
		if follows(q.P) && (from == "" || from == q.S) && (to == "" || n.equal(to, q.O)) {
			routes = append(routes, route{q.S, q.O})
		}
	}
	return routes
}

func (n naive) sequence(from rdf.Term, parts []*syntax.Path, to rdf.Term) (routes []route) {
	if len(parts) == 1 {
		return n.path(from, parts[0], to)
	}
	tails := n.sequence("", parts[1:], to)
	for _, head := range n.path(from, parts[0], "") {
		for _, tail := range tails {
			if n.equal(head.to, tail.from) {
				routes = append(routes, route{head.from, tail.to})
			}
		}
		if n.tooMany(len(routes)) {
			return nil
		}
	}
	return routes
}

func (n naive) negated(from rdf.Term, parts []*syntax.Path, to rdf.Term) (routes []route) {
	var forward, backward []rdf.Term
	for _, part := range parts {
		if part.Op == syntax.PathInverse {
			backward = append(backward, part.Parts[0].IRI)
		} else {
			forward = append(forward, part.IRI)
		}
	}
	if len(forward) > 0 || len(backward) == 0 {
		routes = n.steps(from, func(p rdf.Term) bool { return !slices.Contains(forward, p) }, to)
	}
	if len(backward) > 0 {
		routes = append(routes, reversed(n.steps(to, func(p rdf.Term) bool { return !slices.Contains(backward, p) }, from))...)
	}
	return routes
}

// closure evaluates ?, * and +, which give each pair of ends once.
func (n naive) closure(from rdf.Term, p *syntax.Path, to rdf.Term) (routes []route) {
	if from == "" && to != "" {
		inverse := &syntax.Path{Op: syntax.PathInverse, Parts: p.Parts}
		return reversed(n.closure(to, &syntax.Path{Op: p.Op, Parts: []*syntax.Path{inverse}}, ""))
	}
	starts := []rdf.Term{from}
	if from == "" {
		starts = nil
		for _, q := range n.active {
			starts = append(starts, q.S, q.O)
		}
	}
	next := map[rdf.Term][]route{}
	for _, start := range unique(starts) {
		var reached []rdf.Term
		visit := func(node rdf.Term) {
			if _, known := next[node]; !known {
				next[node] = n.path(node, p.Parts[0], "")
			}
			for _, r := range next[node] {
				if !slices.Contains(reached, r.to) {
					reached = append(reached, r.to)
				}
			}
		}
		if p.Op != syntax.PathOneOrMore {
			reached = append(reached, start)
		}
		visit(start)
		for i := 0; i < len(reached) && p.Op != syntax.PathZeroOrOne; i++ {
			visit(reached[i])
		}
		for _, end := range reached {
			if to == "" || end == to {
				routes = append(routes, route{start, end})
			}
		}
	}
	return routes
}
