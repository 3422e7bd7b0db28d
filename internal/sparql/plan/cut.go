package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// This file cuts out of a group all that shares one subject, where running that at the holders looks cheaper than look-ups.

// maxSubjects is how many subjects of one group are considered.
const maxSubjects = 8

// cutOut is an operand that the holders evaluate.
type cutOut struct {
	vars
	// group is what it stands for.
	group   *group
	subject Slot
	step    *Fragment
	// rows is a guess at its rows. passCost is what the holders spend on reading their segments, and rowsCost on the solutions.
	rows               forecast
	passCost, rowsCost float64
	storeQuads         float64
	// mayWait says that no LIMIT is likely to end the need for its rows.
	mayWait bool
}

// mayCut reports whether this part of the query may use fragments.
func (b *builder) mayCut() bool {
	return b.runner != nil && b.needed != nil && !b.hasVolatile && b.Cutting != CutNever && b.graph.active.Slot == NoSlot
}

func (b *builder) lowering(subject Slot) lowering { return lowering{b.layout, subject, b.substituted} }

// withFragments returns the group, or an equivalent one in which cutOuts stand for some of its parts.
func (b *builder) withFragments(g *group) *group {
	subjects := subjectsOf(g)
	if !b.mayCut() || len(subjects) == 0 || b.Cutting != CutAlways && !b.isWorthCutting(g, subjects) {
		return g
	}
	for _, subject := range subjects {
		b.checkContext()
		cut := b.cut(g, subject)
		if cut != nil && (b.Cutting == CutAlways || b.groupCost(cut) < b.groupCost(g)) {
			g = cut
		}
	}
	return g
}

// subjectsOf returns the variables that may be the subject of more than one pattern, of which the group starts with one.
func subjectsOf(g *group) (subjects []Slot) {
	operands := g.stages[0].operands
	operands = operands[:min(len(operands), window)]
	hasMore := len(g.stages) > 1 || slices.ContainsFunc(g.filters, func(f *expression) bool { return len(f.tests) > 0 })
	for i, op := range operands {
		subject := ownSubject(op)
		_, isTriple := op.(*triple)
		shared := slices.ContainsFunc(operands[i+1:], func(other operand) bool { return ownSubject(other) == subject })
		if subject != NoSlot && len(subjects) < maxSubjects && !slices.Contains(subjects, subject) && (shared || hasMore || !isTriple && len(g.filters) > 0) {
			subjects = append(subjects, subject)
		}
	}
	return subjects
}

// cutter moves the parts of a group that have one subject into a group of their own.
type cutter struct {
	lowering
	taken *group
	// bound is what the parts taken so far bind, and others what the input and the operands left behind may bind.
	bound  vars
	others set
	left   []operand
}

func (c *cutter) offer(op operand) {
	if ownSubject(op) != c.subject || c.operand(op) == nil {
		c.left, c.others = append(c.left, op), c.others.union(op.variables().maybe)
		return
	}
	last := c.taken.stages[len(c.taken.stages)-1]
	last.operands = append(last.operands, op)
	c.bound.join(op.variables())
}

// commutes reports whether an operation that reads some variables may be applied before the join with the others.
func (c *cutter) commutes(reads set) bool { return reads.intersect(c.others).within(c.bound.certain) }

// anyNode stands for what has been taken, when it is only asked whether more can be.
var anyNode = &source.Node{}

// takesClosing takes a stage's closing operation if it can.
func (c *cutter) takesClosing(s *stage) bool {
	if !c.commutes(s.reads()) || c.closed(anyNode, c.bound.maybe, s) == nil {
		return false
	}
	closing := c.taken.closeStage()
	closing.optional, closing.minus, closing.bind, closing.target = s.optional, s.minus, s.bind, s.target
	c.bound.maybe = c.bound.maybe.union(s.binds())
	return true
}

// cut returns the group with as much as possible in a fragment on a subject, or nil if that would not be more than one pattern.
func (b *builder) cut(g *group, subject Slot) *group {
	c := &cutter{lowering: b.lowering(subject), taken: newGroup(), others: b.maybe}
	at := 0
	for ; ; at++ {
		for _, op := range g.stages[at].operands {
			c.offer(op)
		}
		if len(c.taken.stages[0].operands) == 0 {
			return nil
		}
		if at == len(g.stages)-1 || !c.takesClosing(g.stages[at]) {
			break
		}
	}
	first := *g.stages[at]
	first.operands = c.left
	rest := &group{stages: append([]*stage{&first}, g.stages[at+1:]...)}
	rest.analyse()
	c.others = c.others.union(rest.maybe)
	for _, f := range g.filters {
		if c.commutes(f.mentioned) && f.mentioned.meets(c.bound.maybe) && c.filtered(anyNode, c.bound.maybe, []*expression{f}) != nil {
			c.taken.filters = append(c.taken.filters, f)
		} else {
			rest.filters = append(rest.filters, f)
		}
	}
	rest.analyse()
	c.taken.analyse()
	root := c.filtered(c.stages(c.taken), c.taken.maybe, c.taken.filters)
	if root == nil || len(root.Patterns()) < 2 {
		return nil
	}
	out := &cutOut{vars: c.taken.vars, group: c.taken, subject: subject, mayWait: b.wanted == 0 && !b.isSliced}
	out.step = b.newFragment(root, c.taken.maybe.intersect(rest.mentioned.union(*b.needed).union(b.maybe)))
	out.step.BySubject = true
	if fragment.Check(&out.step.Fragment) != nil {
		return nil
	}
	b.weighCutOut(out)
	first.operands = append(first.operands, out)
	rest.analyse()
	return rest
}

// newFragment returns the step that yields some variables of a node's solutions.
func (b *builder) newFragment(root *source.Node, outputs set) *Fragment {
	step := &Fragment{Fragment: source.Fragment{Root: root, Distinct: b.repeats.areIgnored()}, Weighted: b.repeats != nil}
	step.setKeys(b.layout, outputs)
	return step
}

func (f *Fragment) setKeys(layout *Layout, keys set) {
	f.Slots, f.Keys = keys.list(), nil
	for _, slot := range f.Slots {
		f.Keys = append(f.Keys, layout.Name(slot))
	}
}

// fragment joins with all the rows of a fragment.
func (b *builder) fragment(step *Fragment) {
	if b.unit {
		step.Limit = b.wanted
		b.emit(step)
		return
	}
	b.size++
	b.emit(&Join{Right: Pipeline{Layout: b.layout, Steps: []Step{step}}, Outputs: sameSlots(setOf(step.Slots...)), Tag: NoSlot})
}

func (b *builder) cutOut(c *cutOut) {
	keys := b.spread.keys(b.rows, c.subject)
	if b.mayProbe(c.subject, keys) && (b.Cutting == CutAlways || c.probedCost(keys) < c.joinedCost()) {
		b.probe(c.step, c.subject)
	} else {
		b.fragment(c.step)
	}
	for _, op := range c.group.stages[0].operands {
		if t, ok := op.(*triple); ok && t.graph == b.graph {
			b.anchored, b.nodes = true, b.nodes.with(t.scan.S.Slot, t.scan.O.Slot)
		}
	}
}
