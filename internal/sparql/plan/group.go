package plan

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

const (
	// A pattern joins a star ahead of its turn if its fan-out is at most maxArmFanOut, and that costs less than a call.
	maxArmFanOut = 3
)

// groupBuilder plans one group, placing each filter as early as is sound.
type groupBuilder struct {
	*builder
	pending []*expression
	// unsettled are the variables that the rest of the group may yet bind.
	unsettled set
	// uses counts, by slot, the parts of the group that mention a variable. neededOutside are those that steps after the group may read.
	uses          map[Slot]int
	neededOutside set
}

// countUses notes what each part of the group must yield for the others.
func (b *groupBuilder) countUses(g *group) {
	b.uses, b.neededOutside = map[Slot]int{}, *b.needed
	var shared []Slot
	count := func(mentioned set) {
		for _, slot := range mentioned.list() {
			b.uses[slot]++
			if b.uses[slot] == 2 {
				shared = append(shared, slot)
			}
		}
	}
	for _, s := range g.stages {
		for _, op := range s.operands {
			count(op.variables().mentioned)
		}
		count(s.reads())
	}
	for _, f := range g.filters {
		count(f.mentioned)
	}
	b.alsoNeed(setOf(shared...))
}

// group feeds the rows to g, which must not be exposed to their bindings.
func (b *builder) group(g *group) {
	b.sampleLinks(g)
	if b.gainsApart(g) {
		b.joinApart(g)
		return
	}
	g = b.withFragments(g)
	gb := &groupBuilder{builder: b, pending: slices.Clone(g.filters)}
	if outside := b.needed; b.mayCut() {
		gb.countUses(g)
		defer func() { b.needed = outside }()
	}
	later := make([]set, len(g.stages)+1)
	for i, s := range slices.Backward(g.stages) {
		later[i] = later[i+1]
		for _, op := range s.operands {
			later[i] = later[i].union(op.variables().maybe)
		}
		later[i] = later[i].union(s.binds())
	}
	var left vars
	for i, s := range g.stages {
		gb.unsettled = later[i]
		gb.join(s.operands)
		for _, op := range s.operands {
			left.join(op.variables())
		}
		switch {
		case s.optional != nil:
			b.optional(s.optional)
		case s.minus != nil:
			b.minus(left, s.minus)
		case s.bind != nil:
			b.extend(s.target, s.bind)
		}
		left.maybe = left.maybe.union(s.binds())
	}
	for _, f := range gb.pending {
		if f.volatile {
			b.anchor()
		}
		b.filter(f)
	}
}

func (b *groupBuilder) applyFilters() {
	waiting := b.unsettled.minus(b.certain)
	b.pending = slices.DeleteFunc(b.pending, func(f *expression) bool {
		if f.volatile || f.mentioned.meets(waiting) || len(f.tests) > 0 && (b.unit || !b.isAnchored()) {
			return false
		}
		b.filter(f)
		return true
	})
}

func (b *groupBuilder) join(operands []operand) {
	b.applyFilters()
	equalities := b.equalities(operands)
	for rest := b.order(operands, equalities); len(rest) > 0; b.applyFilters() {
		b.checkContext()
		for _, e := range equalities {
			if e.reach == nil && b.certain.has(e.From) && !b.maybe.has(e.To) {
				b.emit(&e)
				b.maybe = b.maybe.with(e.To)
			}
		}
		t, ok := rest[0].(*triple)
		if !ok {
			b.operand(rest[0], operands)
			rest = rest[1:]
			continue
		}
		if b.joinByPlace(t, equalities) {
			rest = rest[1:]
			continue
		}
		var arms []*triple
		arms, rest = b.takeStar(t, rest[1:])
		if len(arms) == 1 {
			b.scan(t)
		} else {
			b.star(arms)
		}
	}
}

// equalities finds the filters ?a = ?b that let one of the triple patterns be looked up.
func (b *groupBuilder) equalities(operands []operand) []Equate {
	var scanned set
	for _, op := range operands {
		if t, ok := op.(*triple); ok {
			scanned = scanned.union(t.certain)
		}
	}
	found := b.nearEquates(scanned)
	for _, f := range b.pending {
		call, ok := f.expr.(*syntax.Call)
		if !ok || call.Op != syntax.OpEqual && call.Op != "SAMETERM" || len(f.tests) > 0 || len(found) >= window {
			continue
		}
		for i := range 2 {
			from, fromIsVar := call.Args[i].(syntax.Var)
			to, toIsVar := call.Args[1-i].(syntax.Var)
			if fromIsVar && toIsVar && scanned.has(b.layout.Find(to)) {
				found = append(found, Equate{From: b.layout.Find(from), To: b.layout.Find(to), ByValue: true})
			}
		}
	}
	return found
}

// takeStar returns first with the patterns that can be fetched along with it, and the others.
func (b *groupBuilder) takeStar(first *triple, rest []operand) ([]*triple, []operand) {
	arms := []*triple{first}
	fits := func(t *triple) bool {
		s := &t.scan
		return s.S == first.scan.S && t.graph == first.graph && s.P.Term != "" && s.Inside == nil && !rdfterm.HasTag(s.O.Term) && !b.maybe.has(s.O.Slot)
	}
	if !isKnown(first.scan.S, b.certain) || first.scan.Graph.Slot != NoSlot || !fits(first) {
		return arms, rest
	}
	subjects := first.lookUps(b.maybe, b.forecast())
	// A pattern that is cheaper to read whole stays out.
	worthSeeking := func(t *triple, cost float64) bool { return subjects*cost <= t.wholeCost(subjects) }
	if !worthSeeking(first, float64(first.scan.SeekCost(true))) {
		return arms, rest
	}
	for i := 0; i < min(len(rest), window) && len(arms) < window; {
		t, ok := rest[i].(*triple)
		if ok && fits(t) && worthSeeking(t, ArmCost) && (i == 0 || subjects*ArmCost <= CallCost && t.fanOut(b.maybe, b.spread) <= maxArmFanOut) &&
			!slices.ContainsFunc(arms, func(arm *triple) bool { return arm.scan.P == t.scan.P }) {
			arms, rest = append(arms, t), slices.Delete(rest, i, i+1)
		} else {
			i++
		}
	}
	return arms, rest
}

func (b *groupBuilder) star(arms []*triple) {
	step := &Star{}
	for _, arm := range arms {
		step.Arms = append(step.Arms, &arm.scan)
		b.collapse(arm)
		b.matched(arm)
	}
	b.emit(step)
}

func (b *groupBuilder) scan(t *triple) {
	if b.certain.has(t.scan.O.Slot) {
		t.scan.Objects = nil
	}
	t.scan.Respells, b.listed = b.listed.has(t.scan.O.Slot), b.listed.minus(setOf(t.scan.O.Slot))
	if b.certain.has(t.scan.S.Slot) {
		t.scan.SubjectPrefix = ""
	}
	switch s := &t.scan; {
	case b.repeats.areIgnored() && s.Unread == [4]bool{true, true, true} && s.Graph.Slot != NoSlot:
		// The pattern only asks which graphs have a quad.
		b.emit(&NamedGraphs{Graph: s.Graph})
	case !b.loneFragment(t):
		b.emit(&t.scan)
		b.collapse(t)
	}
	b.matched(t)
}

func (b *builder) matched(t *triple) {
	lookUps, fanOut := t.lookUps(b.maybe, b.forecast()), t.fanOut(b.maybe, b.spread)
	t.scan.LookUps = int64(min(lookUps, manyRows*manyRows))
	for at, slot := range t.scan.Slots() {
		if b.maybe.has(slot) {
			t.scan.Joined |= 1 << at
		}
	}
	t.scan.Bulk = t.isBulk(lookUps * fanOut)
	b.rows, b.spread = grown(b.rows, fanOut), b.spread.after(t)
	b.certain, b.maybe = b.certain.union(t.certain), b.maybe.union(t.certain)
	if t.graph == b.graph {
		b.anchored, b.nodes = true, b.nodes.with(t.scan.S.Slot, t.scan.O.Slot)
	}
}
