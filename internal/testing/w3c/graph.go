package w3c

import (
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	rdfNS = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"

	rdfType  rdf.Term = "<" + rdfNS + "type>"
	rdfFirst rdf.Term = "<" + rdfNS + "first>"
	rdfRest  rdf.Term = "<" + rdfNS + "rest>"
)

// Graph answers simple questions about a few triples, in the order they were written.
type Graph struct {
	quads   []rdf.Quad
	objects map[[2]rdf.Term][]rdf.Term
}

// NewGraph indexes quads, ignoring their graphs. It keeps the slice.
func NewGraph(quads []rdf.Quad) *Graph {
	g := &Graph{quads: quads, objects: map[[2]rdf.Term][]rdf.Term{}}
	for _, q := range quads {
		if key := [2]rdf.Term{q.S, q.P}; !slices.Contains(g.objects[key], q.O) {
			g.objects[key] = append(g.objects[key], q.O)
		}
	}
	return g
}

// Objects returns the values of a subject's property.
func (g *Graph) Objects(subject, predicate rdf.Term) []rdf.Term {
	return g.objects[[2]rdf.Term{subject, predicate}]
}

// Object returns the first value of a subject's property, or "".
func (g *Graph) Object(subject, predicate rdf.Term) rdf.Term {
	if objects := g.Objects(subject, predicate); len(objects) > 0 {
		return objects[0]
	}
	return ""
}

// Subjects returns those that have a property with a value, or with any if object is "".
func (g *Graph) Subjects(predicate, object rdf.Term) []rdf.Term {
	var subjects []rdf.Term
	for _, q := range g.quads {
		if (rdf.Pattern{P: predicate, O: object}).Matches(q) && !slices.Contains(subjects, q.S) {
			subjects = append(subjects, q.S)
		}
	}
	return subjects
}

// List returns the members of the collection that starts at head.
func (g *Graph) List(head rdf.Term) []rdf.Term {
	var members []rdf.Term
	for seen := map[rdf.Term]bool{}; !seen[head]; head = g.Object(head, rdfRest) {
		seen[head] = true
		members = append(members, g.Objects(head, rdfFirst)...)
	}
	return members
}
