package shacl

import (
	"cmp"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file has the constraints that test value nodes against other shapes.

// consult returns the shapes that some values name, and notes that s depends on them.
func (c *compiler) consult(s *shape, values ...value) (shapes []*shape) {
	for _, v := range values {
		c.expect(v, canBeSubject(v.term), "a shape")
		shapes = append(shapes, c.shapeAt(v.term))
	}
	s.consults = append(s.consults, shapes...)
	return shapes
}

// conformsTo checks for each value node that the number of shapes it conforms to lies between two bounds.
func conformsTo(shapes []*shape, least, most int) check {
	return func(ctx context.Context, r *run, b batch, fail func(failure)) error {
		if err := r.decide(ctx, union(b.values...), shapes...); err != nil {
			return err
		}
		b.failValues(fail, func(t rdf.Term) bool {
			n := r.countConforming(t, shapes)
			return least <= n && n <= most
		})
		return nil
	}
}

func (c *compiler) node(s *shape, v value) {
	s.add(v, conformsTo(c.consult(s, v), 1, 1), "Expected to conform to %s", c.outline(v.term))
}

func (c *compiler) not(s *shape, v value) {
	shapes := c.consult(s, v)
	s.negates = append(s.negates, shapes...)
	s.add(v, conformsTo(shapes, 0, 0), "Expected not to conform to %s", c.outline(v.term))
}

// addLogical adds a constraint on a list of shapes, and returns those.
func (c *compiler) addLogical(s *shape, v value, words string, bounds func(members int) (least, most int)) []*shape {
	members := c.list(v)
	shapes := c.consult(s, members...)
	least, most := bounds(len(shapes))
	s.add(v, conformsTo(shapes, least, most), "Expected to conform to %s of %s", words, listOf(termsOf(members, anyTerm), c.outline))
	return shapes
}

func (c *compiler) and(s *shape, v value) {
	c.addLogical(s, v, "all", func(n int) (int, int) { return n, n })
}

func (c *compiler) or(s *shape, v value) {
	c.addLogical(s, v, "one or more", func(n int) (int, int) { return 1, n })
}

func (c *compiler) xone(s *shape, v value) {
	s.negates = append(s.negates, c.addLogical(s, v, "exactly one", func(int) (int, int) { return 1, 1 })...)
}

func (c *compiler) property(s *shape, v value) {
	c.expect(v, canBeSubject(v.term), "a property shape")
	if !c.graph.has(v.term, sh("path")) && !c.flag(v.term, "deactivated") {
		c.fail(v.term, "", "a property shape needs a sh:path")
	}
	s.properties = append(s.properties, c.shapeAt(v.term))
}

// class consults a shape that stands for being an instance. So the verdicts are remembered
// like any other, and a change of a node's types goes no further if it leaves them as they were.
func (c *compiler) class(s *shape, v value) {
	class := c.resource(v)
	instance := c.instanceShapes[class]
	if instance == nil {
		instance = c.newShape(class)
		instance.reads.paths = []*syntax.Path{classPath}
		instance.add(v, func(ctx context.Context, r *run, b batch, fail func(failure)) error {
			instances, err := r.instancesAmong(ctx, b.focus, set{class})
			b.failValues(fail, instances.has)
			return err
		}, "")
		c.instanceShapes[class] = instance
	}
	s.consults = append(s.consults, instance)
	s.add(v, conformsTo([]*shape{instance}, 1, 1), "Expected an instance of %s", c.sketch(class))
}

func qualified(wanted relation) func(*compiler, *shape, value) {
	return func(c *compiler, s *shape, v value) {
		limit := c.count(v)
		qualifier, given := c.one(s.node, "qualifiedValueShape")
		if !given {
			return
		}
		own, siblings := c.consult(s, qualifier), c.consult(s, c.siblings(qualifier)...)
		s.negates = append(s.negates, siblings...)
		if wanted == atMost {
			s.negates = append(s.negates, own...)
		}
		s.add(v, func(ctx context.Context, r *run, b batch, fail func(failure)) error {
			if err := r.decide(ctx, union(b.values...), slices.Concat(own, siblings)...); err != nil {
				return err
			}
			qualifies := func(t rdf.Term) bool { return r.countConforming(t, own) == 1 && r.countConforming(t, siblings) == 0 }
			b.failSets(fail, func(values set) bool { return wanted.holds(cmp.Compare(len(values.where(qualifies)), limit)) })
			return nil
		}, "Expected %s %s to conform to %s", wanted.words, counted(limit, "value"), c.outline(qualifier.term))
	}
}

// siblings returns the qualified value shapes that a value must not conform to, if it is to count for the given one.
func (c *compiler) siblings(qualifier value) (siblings []value) {
	if !c.flag(qualifier.node, "qualifiedValueShapesDisjoint") {
		return nil
	}
	for _, parent := range c.parents[qualifier.node] {
		for _, property := range c.graph.objects(parent, sh("property")) {
			siblings = append(siblings, c.values(property, "qualifiedValueShape")...)
		}
	}
	c.must(c.graph.held.Grow(c.ctx, 2*termBytes*int64(len(siblings))))
	return slices.DeleteFunc(siblings, func(v value) bool { return v.term == qualifier.term })
}
