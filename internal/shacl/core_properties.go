package shacl

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has the constraints that read more properties than the shape's path.

// addPair adds a constraint that compares the value nodes with the focus node's values of another property.
func (c *compiler) addPair(s *shape, v value, words string, compare func(values, others set, fail func(rdf.Term))) {
	other := step{predicate: c.iri(v)}
	s.reads.add(link(other.predicate))
	s.firstSteps = append(s.firstSteps, other)
	s.add(v, func(ctx context.Context, r *run, b batch, fail func(failure)) error {
		if err := r.load(ctx, b.focus, other); err != nil {
			return err
		}
		for at, focus := range b.focus {
			compare(b.values[at], r.neighbours(focus, other), func(t rdf.Term) { fail(failure{at: at, value: t}) })
		}
		return nil
	}, "Expected %s %s", words, c.names.term(other.predicate))
}

func (c *compiler) equals(s *shape, v value) {
	c.addPair(s, v, "the same values as", func(values, others set, fail func(rdf.Term)) {
		for _, t := range union(values, others) {
			if values.has(t) != others.has(t) {
				fail(t)
			}
		}
	})
}

func (c *compiler) disjoint(s *shape, v value) {
	c.addPair(s, v, "no value in common with", func(values, others set, fail func(rdf.Term)) {
		for _, t := range values.where(others.has) {
			fail(t)
		}
	})
}

func ordered(wanted relation) func(*compiler, *shape, value) {
	return func(c *compiler, s *shape, v value) {
		c.addPair(s, v, wanted.words+" each value of", func(values, others set, fail func(rdf.Term)) {
			for _, t := range values {
				for _, other := range others {
					if !wanted.between(t, other) {
						fail(t)
					}
				}
			}
		})
	}
}

func (c *compiler) closed(s *shape, v value) {
	if !c.isTrue(v) {
		return
	}
	var predicates []rdf.Term
	if ignored, given := c.one(s.node, "ignoredProperties"); given {
		predicates = termsOf(c.list(ignored), c.iri)
	}
	for _, property := range c.graph.objects(s.node, sh("property")) {
		predicates = append(predicates, c.graph.objects(property, sh("path"))...)
	}
	allowed := setOf(predicates)
	s.reads.add(then(s.path, anyLink))
	s.add(v, func(ctx context.Context, r *run, b batch, fail func(failure)) error {
		extra, err := r.arcsBeyond(ctx, union(b.values...), allowed)
		for at, values := range b.values {
			for _, t := range values {
				for _, a := range extra[t] {
					fail(failure{at: at, value: a.object, predicate: a.predicate})
				}
			}
		}
		return err
	}, "The shape is closed, and does not allow this property")
}

// arcsBeyond returns, by subject, the triples of some nodes whose predicates are not allowed.
func (r *run) arcsBeyond(ctx context.Context, nodes, allowed set) (map[rdf.Term][]arc, error) {
	var subjects []source.Triple
	for _, node := range nodes.where(canBeSubject) {
		subjects = append(subjects, source.Triple{S: node})
	}
	extra, seen := map[rdf.Term][]arc{}, map[source.Triple]bool{}
	err := r.scan(ctx, subjects, 0, func(quads []rdf.Quad) error {
		bytes := 0
		for _, q := range quads {
			if allowed.has(q.P) || seen[source.Triple{S: q.S, P: q.P, O: rdfterm.Fold(q.O)}] {
				continue
			}
			s, p, o := clone(q.S), clone(q.P), clone(q.O)
			seen[source.Triple{S: s, P: p, O: rdfterm.Fold(o)}], extra[s] = true, append(extra[s], arc{p, o})
			bytes += 2*entryBytes + len(s) + len(p) + len(o)
		}
		return r.working.Grow(ctx, int64(bytes))
	})
	return extra, err
}
