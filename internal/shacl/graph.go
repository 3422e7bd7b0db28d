package shacl

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// tripleBytes is about what a triple of a shapes graph takes beside its text, with its part of the compiled shapes.
const tripleBytes = 200

// Graph gathers a shapes graph in memory, for Compile. It belongs to one goroutine.
type Graph struct {
	held memory.Holding
	arcs map[rdf.Term][]arc
	// subjects is nil until seal has put it and the arcs in order.
	subjects []rdf.Term
	// referrers has, for each blank node, the first triple whose object it is. Messages find their way to it by that.
	referrers map[rdf.Term]value
	// name is the value of $shapesGraph.
	name rdf.Term
}

type arc struct{ predicate, object rdf.Term }

// NewGraph returns an empty graph. What it and its compiled shapes hold stays charged to the account until that is closed.
func NewGraph(account *memory.Account) *Graph {
	return &Graph{held: memory.Holding{Account: account}, arcs: map[rdf.Term][]arc{}, name: "<urn:x-shacl:shapes>"}
}

// Add takes the triples of some quads, whatever their graphs.
func (g *Graph) Add(ctx context.Context, quads []rdf.Quad) error {
	bytes := 0
	for _, q := range quads {
		bytes += tripleBytes + len(q.S) + len(q.P) + len(q.O)
	}
	if err := g.held.Grow(ctx, int64(bytes)); err != nil {
		return fmt.Errorf("holding the shapes graph: %w", err)
	}
	for _, q := range quads {
		g.arcs[clone(q.S)] = append(g.arcs[q.S], arc{clone(q.P), clone(q.O)})
	}
	return nil
}

// AddStored takes the triples of a stored graph, where "" is the unnamed one. An empty graph is source.ErrInvalid.
func (g *Graph) AddStored(ctx context.Context, from source.Source, graph rdf.Term) error {
	empty := true
	for quads, err := range bulk.Batches(ctx, from, source.Request{Triples: []source.Triple{{}}, Graphs: source.Graphs{Only: []rdf.Term{graph}}}) {
		if err == nil {
			err = g.Add(ctx, quads)
		}
		if err != nil {
			return err
		}
		empty = false
	}
	if empty {
		return fault.Mark(source.ErrInvalid, fmt.Errorf("there are no shapes in the graph %s: it is empty", cmp.Or(graph, rdf.DefaultGraph)))
	}
	g.SetName(graph)
	return nil
}

// SetName makes an IRI the value of $shapesGraph. It ignores any other term.
func (g *Graph) SetName(name rdf.Term) {
	if name.Kind() == rdf.KindIRI {
		g.name = name
	}
}

func (g *Graph) seal() {
	g.subjects, g.referrers = slices.Sorted(maps.Keys(g.arcs)), map[rdf.Term]value{}
	for _, subject := range g.subjects {
		arcs := g.arcs[subject]
		slices.SortFunc(arcs, func(a, b arc) int {
			return cmp.Or(cmp.Compare(a.predicate, b.predicate), cmp.Compare(a.object, b.object))
		})
		g.arcs[subject] = slices.Compact(arcs)
		for _, a := range g.arcs[subject] {
			if _, known := g.referrers[a.object]; !known && a.object.Kind() == rdf.KindBlank && a.object != subject {
				g.referrers[a.object] = value{subject, a.predicate, a.object}
			}
		}
	}
}

func (g *Graph) objects(subject, predicate rdf.Term) (objects []rdf.Term) {
	arcs := g.arcs[subject]
	at, _ := slices.BinarySearchFunc(arcs, predicate, func(a arc, p rdf.Term) int { return cmp.Compare(a.predicate, p) })
	for ; at < len(arcs) && arcs[at].predicate == predicate; at++ {
		objects = append(objects, arcs[at].object)
	}
	return objects
}

func (g *Graph) has(subject, predicate rdf.Term) bool { return len(g.objects(subject, predicate)) > 0 }

// reachable returns some nodes, and all that a predicate leads to from them in any number of steps.
func (g *Graph) reachable(start []rdf.Term, predicate rdf.Term) (nodes []rdf.Term) {
	seen := map[rdf.Term]bool{}
	for pending := slices.Clone(start); len(pending) > 0; pending = pending[1:] {
		if node := pending[0]; !seen[node] {
			seen[node], nodes = true, append(nodes, node)
			pending = append(pending, g.objects(node, predicate)...)
		}
	}
	return nodes
}

// classesOf returns the types of a node, with their superclasses.
func (g *Graph) classesOf(node rdf.Term) []rdf.Term {
	return g.reachable(g.objects(node, rdfType), rdfsSubClassOf)
}
