package shacl

import (
	"slices"
)

// cycle is shapes that all depend on each other.
type cycle struct {
	// negated says that one of them negates another.
	negated bool
}

// dependencies returns the shapes that the value nodes are tested against.
func (s *shape) dependencies() []*shape { return slices.Concat(s.properties, s.consults) }

// link works out what follows from the references between shapes, once all have been read.
func (c *compiler) link() {
	c.dropUnused()
	for _, s := range c.all {
		s.firstSteps = appendFirstSteps(s.firstSteps, s.path, false)
		for _, used := range s.dependencies() {
			if len(used.users) == 0 || used.users[len(used.users)-1] != s {
				used.users = append(used.users, s)
			}
			if s.path == nil {
				s.firstSteps = appendFirstSteps(s.firstSteps, used.path, false)
			}
		}
	}
	depths := map[*shape]int{}
	eachGroup(c.all, (*shape).dependencies, func(group []*shape, isCycle bool) {
		depth := 0
		for _, s := range group {
			for _, used := range s.dependencies() {
				depth = max(depth, depths[used])
			}
		}
		if depth == maxNesting {
			c.fail(group[0].node, "", "shapes are nested deeper than the limit of %d", maxNesting)
		}
		for _, s := range group {
			depths[s] = depth + 1
		}
		if isCycle {
			markCycle(group)
		}
	})
	eachGroup(c.all, func(s *shape) []*shape { return s.properties }, func(group []*shape, isCycle bool) {
		for _, s := range group {
			s.nestsItself = isCycle
		}
	})
}

// dropUnused keeps the shapes that no target leads to from adding to the cost of a change.
func (c *compiler) dropUnused() {
	used := map[*shape]bool{}
	for pending := slices.Clone(c.roots); len(pending) > 0; pending = pending[1:] {
		if s := pending[0]; !used[s] {
			used[s], pending = true, append(pending, s.dependencies()...)
		}
	}
	c.all = slices.DeleteFunc(c.all, func(s *shape) bool { return !used[s] })
}

func markCycle(group []*shape) {
	shared := &cycle{}
	for _, s := range group {
		s.cycle = shared
	}
	for _, s := range group {
		shared.negated = shared.negated || slices.ContainsFunc(s.negates, func(other *shape) bool { return other.cycle == shared })
	}
}

// eachGroup visits the strongly connected components of some shapes, each after those that it leads to. It is Tarjan's algorithm.
func eachGroup(shapes []*shape, next func(*shape) []*shape, visit func(group []*shape, isCycle bool)) {
	// places has each shape's place on the stack, or done once it has left.
	places, done := map[*shape]int{}, len(shapes)
	var stack []*shape
	var search func(*shape) (lowest int)
	search = func(s *shape) int {
		if place, met := places[s]; met {
			return place
		}
		own := len(stack)
		places[s], stack = own, append(stack, s)
		lowest := done
		for _, other := range next(s) {
			lowest = min(lowest, search(other))
		}
		if lowest < own {
			return lowest
		}
		visit(stack[own:], lowest == own)
		for _, member := range stack[own:] {
			places[member] = done
		}
		stack = stack[:own]
		return done
	}
	for _, s := range shapes {
		search(s)
	}
}
