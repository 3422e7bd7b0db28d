package shacl

import (
	"cmp"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/rdf"
)

// This file decides whether nodes conform to shapes.
//
// SHACL leaves recursion undefined. Here a node conforms to a recursive shape unless something shows that it
// does not, which is the greatest fixed point. That has no meaning where a verdict depends on its own negation.
// So for shapes that negate each other the data must have no circle, and then there is only one fixed point.

// pair is the question whether a node conforms to a shape.
type pair struct {
	shape *shape
	node  rdf.Term
}

// decide makes sure that the run has the verdicts of some shapes on some nodes.
func (r *run) decide(ctx context.Context, nodes set, shapes ...*shape) error {
	for _, s := range shapes {
		open := nodes.where(func(node rdf.Term) bool {
			_, known := r.verdicts[pair{s, node}]
			return !known
		})
		if len(open) == 0 {
			continue
		}
		if s.cycle != nil {
			if err := r.decideRecursive(ctx, s, open); err != nil {
				return err
			}
			continue
		}
		conforms, err := r.judge(ctx, s, open)
		if err == nil {
			err = r.remembered.Grow(ctx, entryBytes*int64(len(open)))
		}
		if err != nil {
			return err
		}
		for at, node := range open {
			r.verdicts[pair{s, node}] = conforms[at]
		}
	}
	return nil
}

// countConforming returns how many of some shapes a node conforms to. They must have been decided.
func (r *run) countConforming(node rdf.Term, shapes []*shape) (n int) {
	for _, s := range shapes {
		if r.verdicts[pair{s, node}] {
			n++
		}
	}
	return n
}

// batchOf reads the value nodes of some focus nodes, and whatever else the shape is sure to ask of them.
func (r *run) batchOf(ctx context.Context, s *shape, focus []rdf.Term) (b batch, err error) {
	b.focus, err = focus, r.load(ctx, focus, s.firstSteps...)
	if err == nil {
		b.values, err = r.valuesOf(ctx, focus, s.path)
	}
	return b, r.blame(value{node: s.node, property: sh("path")}, err)
}

// judge tests some nodes against a shape.
func (r *run) judge(ctx context.Context, s *shape, nodes []rdf.Term) (conforms []bool, err error) {
	held := r.working.Bytes()
	b, err := r.batchOf(ctx, s, nodes)
	if err != nil {
		return nil, err
	}
	conforms = slices.Repeat([]bool{true}, len(nodes))
	fail := func(f failure) { conforms[f.at] = false }
	for _, c := range s.constraints {
		if err := c.check(ctx, r, b, fail); err != nil {
			return nil, err
		}
	}
	if len(s.properties) > 0 {
		err = conformsTo(s.properties, len(s.properties), len(s.properties))(ctx, r, b, fail)
	}
	return conforms, cmp.Or(err, r.working.Resize(ctx, held))
}

// agenda is nodes to take up, by shape, in the order in which the shapes first came.
type agenda struct {
	shapes []*shape
	nodes  map[*shape][]rdf.Term
}

func (a *agenda) add(s *shape, nodes ...rdf.Term) {
	if len(nodes) == 0 {
		return
	}
	if a.nodes == nil {
		a.nodes = map[*shape][]rdf.Term{}
	}
	if a.nodes[s] == nil {
		a.shapes = append(a.shapes, s)
	}
	a.nodes[s] = append(a.nodes[s], nodes...)
}

// drain calls each for the nodes of every shape, in rounds, until it has added no more.
func (a *agenda) drain(each func(*shape, set) error) error {
	for rounds := 0; len(a.shapes) > 0; rounds++ {
		if rounds > maxSteps {
			return errTooFar
		}
		round := *a
		*a = agenda{}
		for _, s := range round.shapes {
			if err := each(s, setOf(round.nodes[s])); err != nil {
				return err
			}
		}
	}
	return nil
}

// decideRecursive assumes that all the pairs which the nodes depend on conform, and then
// tests them. Whenever a verdict changes, it tests those that depend on it again.
func (r *run) decideRecursive(ctx context.Context, s *shape, nodes set) error {
	held := r.working.Bytes()
	open, dependents, err := r.assume(ctx, s, nodes)
	if err != nil {
		return r.blame(value{node: s.node}, err)
	}
	if s.cycle.negated {
		if p, found := onCircle(open, dependents); found {
			return r.shapes.errorAt(p.shape.node, "", "whether %s conforms depends on a circle in the data, and the shape is recursive "+
				"through sh:not, sh:xone or a qualified count, for which that has no answer", r.shapes.names.term(p.node))
		}
	}
	var untested agenda
	for _, p := range open {
		untested.add(p.shape, p.node)
	}
	err = untested.drain(func(s *shape, nodes set) error {
		conforms, err := r.judge(ctx, s, nodes)
		if err != nil {
			return err
		}
		for at, node := range nodes {
			if p := (pair{s, node}); r.verdicts[p] != conforms[at] {
				r.verdicts[p] = conforms[at]
				for _, dependent := range dependents[p] {
					untested.add(dependent.shape, dependent.node)
				}
			}
		}
		return nil
	})
	return cmp.Or(r.blame(value{node: s.node}, err), r.working.Resize(ctx, held))
}

// assume finds the undecided pairs within a cycle that some nodes depend on, themselves included, and has them conform.
func (r *run) assume(ctx context.Context, s *shape, nodes set) (open []pair, dependents map[pair][]pair, err error) {
	dependents = map[pair][]pair{}
	var unread agenda
	meet := func(p pair) {
		if _, known := r.verdicts[p]; !known {
			r.verdicts[p], open = true, append(open, p)
			unread.add(p.shape, p.node)
		}
	}
	for _, node := range nodes {
		meet(pair{s, node})
	}
	err = unread.drain(func(s *shape, nodes set) error {
		b, err := r.batchOf(ctx, s, nodes)
		if err != nil {
			return err
		}
		for _, used := range s.dependencies() {
			if used.cycle != s.cycle {
				continue
			}
			links := 0
			for at, values := range b.values {
				links += len(values)
				for _, v := range values {
					p := pair{used, v}
					meet(p)
					dependents[p] = append(dependents[p], pair{s, nodes[at]})
				}
			}
			if err := r.working.Grow(ctx, entryBytes*int64(links)); err != nil {
				return err
			}
		}
		return r.remembered.Grow(ctx, entryBytes*int64(len(nodes)))
	})
	return open, dependents, err
}

// onCircle returns a pair that depends on a circle of pairs, if there is one. It takes away those that depend on no other, until none is left.
func onCircle(open []pair, dependents map[pair][]pair) (pair, bool) {
	needs := map[pair]int{}
	for _, p := range open {
		for _, dependent := range dependents[p] {
			needs[dependent]++
		}
	}
	free := slices.DeleteFunc(slices.Clone(open), func(p pair) bool { return needs[p] > 0 })
	for ; len(free) > 0; free = free[1:] {
		for _, dependent := range dependents[free[0]] {
			needs[dependent]--
			if needs[dependent] == 0 {
				free = append(free, dependent)
			}
		}
	}
	if at := slices.IndexFunc(open, func(p pair) bool { return needs[p] > 0 }); at >= 0 {
		return open[at], true
	}
	return pair{}, false
}
