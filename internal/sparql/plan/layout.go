package plan

import (
	"math/bits"
	"slices"
	"strconv"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// Layout gives each variable of one query or subquery its slot.
type Layout struct {
	names []syntax.Var
	slots map[syntax.Var]Slot
	// mentions counts, by slot, the places in the query that name the variable.
	mentions []int
	// tags holds a slot for numbering rows at each depth of nesting.
	tags []Slot
}

// Width is the length of a row.
func (l *Layout) Width() int { return len(l.names) }

// Name returns the variable in a slot. The planner's own start with "#".
func (l *Layout) Name(slot Slot) syntax.Var { return l.names[slot] }

// Find returns a variable's slot, or NoSlot.
func (l *Layout) Find(v syntax.Var) Slot {
	if slot, ok := l.slots[v]; ok {
		return slot
	}
	return NoSlot
}

// readBy returns the slots of an expression's variables. The expression may be nil.
func (l *Layout) readBy(e syntax.Expr) (slots set) {
	syntax.Walk(e, func(e syntax.Expr) bool {
		if v, ok := e.(syntax.Var); ok {
			slots = slots.with(l.Find(v))
		}
		return true
	})
	return slots
}

func (l *Layout) slot(v syntax.Var) Slot {
	slot := l.Find(v)
	if slot == NoSlot {
		slot = len(l.names)
		if slot >= MaxVariables {
			panic(abort{ErrTooManyVariables})
		}
		if l.slots == nil {
			l.slots = map[syntax.Var]Slot{}
		}
		l.names, l.mentions = append(l.names, v), append(l.mentions, 0)
		l.slots[v] = slot
	}
	l.mentions[slot]++
	return slot
}

// alternatives translates the branches of a union. None sees the bindings of
// another, so a variable's mentions count as in the branch that has the most.
func (l *Layout) alternatives(n int, translate func(branch int)) {
	before, most := slices.Clone(l.mentions), []int(nil)
	for branch := range n {
		clear(l.mentions[copy(l.mentions, before):])
		translate(branch)
		most = append(most, make([]int, len(l.mentions)-len(most))...)
		for slot, count := range l.mentions {
			most[slot] = max(most[slot], count)
		}
	}
	l.mentions = most
}

func (l *Layout) hidden() Slot { return l.slot(syntax.Var("#" + strconv.Itoa(len(l.names)))) }

func (l *Layout) tag(depth int) Slot {
	for len(l.tags) <= depth {
		l.tags = append(l.tags, l.hidden())
	}
	return l.tags[depth]
}

// set is an immutable set of slots. The first 64 need no allocation.
type set struct {
	low  uint64
	high []uint64
}

func setOf(slots ...Slot) set {
	var s set
	for _, slot := range slots {
		switch {
		case slot >= 64:
			for len(s.high) < slot/64 {
				s.high = append(s.high, 0)
			}
			s.high[slot/64-1] |= 1 << (slot % 64)
		case slot != NoSlot:
			s.low |= 1 << slot
		}
	}
	return s
}

func (s set) word(i int) uint64 {
	if i < len(s.high) {
		return s.high[i]
	}
	return 0
}

func (s set) has(slot Slot) bool {
	if slot < 64 {
		return slot != NoSlot && s.low&(1<<slot) != 0
	}
	return s.word(slot/64-1)&(1<<(slot%64)) != 0
}

func (s set) combine(other set, op func(a, b uint64) uint64) set {
	out := set{low: op(s.low, other.low)}
	if n := max(len(s.high), len(other.high)); n > 0 {
		out.high = make([]uint64, n)
		for i := range out.high {
			out.high[i] = op(s.word(i), other.word(i))
		}
	}
	return out
}

func (s set) union(other set) set { return s.combine(other, func(a, b uint64) uint64 { return a | b }) }
func (s set) intersect(other set) set {
	return s.combine(other, func(a, b uint64) uint64 { return a & b })
}
func (s set) minus(other set) set {
	return s.combine(other, func(a, b uint64) uint64 { return a &^ b })
}
func (s set) with(slots ...Slot) set { return s.union(setOf(slots...)) }
func (s set) meets(other set) bool   { return !s.intersect(other).empty() }
func (s set) within(other set) bool  { return s.minus(other).empty() }

func (s set) empty() bool {
	return s.low == 0 && !slices.ContainsFunc(s.high, func(w uint64) bool { return w != 0 })
}

func (s set) list() []Slot {
	var slots []Slot
	for i := 0; i <= len(s.high); i++ {
		w := s.low
		if i > 0 {
			w = s.high[i-1]
		}
		for ; w != 0; w &= w - 1 {
			slots = append(slots, i*64+bits.TrailingZeros64(w))
		}
	}
	return slots
}
