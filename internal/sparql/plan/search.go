package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file plans the patterns that are answered by package search.

// unionGraph is Jena's name for the merge of all the named graphs.
const unionGraph rdf.Term = "<urn:x-arq:UnionGraph>"

// searchRows is a guess at the hits of a search. It is low, since a search runs whole wherever it stands, and so may as well come first.
const searchRows = 2

// graphResult is the place of the graph among the results of text:query.
const graphResult = 3

type searched struct {
	vars
	step Search
	// arguments are the variables that it reads.
	arguments set
}

func (t translator) search(e *syntax.Search) *searched {
	s := &searched{step: Search{Written: e, Graph: t.graph.active}}
	for _, n := range e.Arguments {
		s.step.Arguments = append(s.step.Arguments, t.node(n))
		s.arguments = s.arguments.with(t.node(n).Slot)
	}
	for i, n := range e.Results {
		result := t.node(n)
		s.step.Results, s.maybe = append(s.step.Results, result), s.maybe.with(result.Slot)
		// A hit in the unnamed graph leaves its graph unbound.
		if i != graphResult {
			s.certain = s.certain.with(result.Slot)
		}
	}
	s.mentioned, s.step.TellsGraph = s.maybe.union(s.arguments), len(e.Results) > graphResult
	if s.step.TellsGraph && t.graph.isDefault {
		s.step.Graph.Graphs = t.Dataset.all()
	}
	return s
}

// all returns the graphs that make up the default graph, and the named ones.
func (d Dataset) all() Graphs {
	switch {
	case d.Default.None:
		return d.Named
	case d.Named.None:
		return d.Default
	case len(d.Default.Only) == 0 || len(d.Named.Only) == 0:
		return Graphs{Graphs: source.Graphs{Named: !d.Default.Has("")}}
	}
	return Graphs{Graphs: source.Graphs{Only: slices.Compact(slices.Sorted(slices.Values(slices.Concat(d.Default.Only, d.Named.Only))))}}
}

// awaited returns the arguments of the searches in an operand. It is to be joined after the others that bind them.
func awaited(op operand) (arguments set) {
	switch op := op.(type) {
	case *searched:
		return op.arguments
	case *graph:
		return awaited(op.inner)
	case *union:
		for _, branch := range op.branches {
			arguments = arguments.union(awaited(branch))
		}
	case *group:
		return op.awaits
	}
	return arguments
}

// waiting marks the operands that must wait for an argument from another that is not yet joined. It never marks them all.
func (p *partial) waiting(operands []operand) (marks uint64) {
	for i, op := range operands {
		missing := awaited(op).minus(p.bound)
		if p.used&(1<<i) != 0 || missing.empty() {
			continue
		}
		for j, other := range operands {
			if j != i && (p.used|marks)&(1<<j) == 0 && other.variables().maybe.meets(missing) {
				marks |= 1 << i
			}
		}
	}
	return marks
}

func (f formatter) search(s *Search) string {
	nodes := func(items []Node) string {
		spelled := make([]string, len(items))
		for i, n := range items {
			spelled[i] = f.node(n)
		}
		return "(" + strings.Join(spelled, " ") + ")"
	}
	return fmt.Sprint("search ", nodes(s.Results), " ", s.Written.Predicate, " ", nodes(s.Arguments), f.graph(s.Graph))
}
