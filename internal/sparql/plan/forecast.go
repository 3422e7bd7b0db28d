package plan

import (
	"cmp"
	"math"
	"slices"
)

// This file guesses how many rows a join yields. It takes patterns to be independent, unless a sample has shown how they
// go together. Where two patterns bind a variable, it takes the fewer distinct terms to be among the others.

const (
	// manyRows stands for the size of a pattern about which nothing is known.
	manyRows = 1e6
	// maxRows keeps a long product finite.
	maxRows = 1e30
	// With any predicate, about so many quads share a subject or an object, and there are at most so many predicates.
	quadsPerSubject = 12
	quadsPerObject  = 4
	manyPredicates  = 50
)

// spread guesses, by slot, how many distinct terms a variable is drawn from; 0 is unknown. It is never changed.
type spread []float32

func (s spread) of(slot Slot) float64 {
	if slot == NoSlot || slot >= len(s) {
		return 0
	}
	return float64(s[slot])
}

// after returns the spread once the operand has been joined.
func (s spread) after(op operand) spread {
	var slots []Slot
	var counts []float64
	switch op := op.(type) {
	case *triple:
		places, distinct := op.scan.Slots(), op.distinct()
		slots, counts = places[:], distinct[:]
	case *cutOut:
		for _, slot := range op.step.Slots {
			slots, counts = append(slots, slot), append(counts, op.rows.spread.of(slot))
		}
	case *subquery:
		for _, link := range op.outputs {
			slots, counts = append(slots, link.Outer), append(counts, op.selection.forecast().spread.of(link.Inner))
		}
	}
	return s.narrowed(slots, counts)
}

// narrowed returns the spread with at most so many terms in each of some slots. A count of 0 says nothing.
func (s spread) narrowed(slots []Slot, counts []float64) spread {
	next, copied := s, false
	for i, slot := range slots {
		if known := next.of(slot); slot == NoSlot || counts[i] == 0 || known != 0 && known <= counts[i] {
			continue
		}
		if !copied {
			next, copied = make(spread, max(len(s), slices.Max(slots)+1)), true
			copy(next, s)
		}
		next[slot] = float32(counts[i])
	}
	return next
}

// keys guesses how many distinct values so many rows have in some slots.
func (s spread) keys(rows float64, slots ...Slot) float64 {
	product := 1.0
	for _, slot := range slots {
		product *= s.of(slot)
		if product == 0 || product >= rows {
			return rows
		}
	}
	return product
}

func (t *triple) size() float64 {
	switch s := &t.scan; {
	case s.Sized:
		return max(float64(s.Size.Quads), 0.5)
	case s.S.Term != "" && s.P.Term != "":
		return 1
	case s.S.Term != "":
		return quadsPerSubject
	case s.O.Term != "":
		return manyRows / 100
	}
	return manyRows
}

// distinct guesses how many terms each position is drawn from. A constant object
// or a range picks among the subjects that have the predicate, so it is they that count.
func (t *triple) distinct() [4]float64 {
	size := t.size()
	subjects, objects := size, size
	if t.scan.P.Term == "" && t.scan.S.Term == "" && t.scan.O.Term == "" {
		subjects, objects = size/quadsPerSubject, size/quadsPerObject
	}
	if all := t.population; all.Subjects > 0 && all.Quads > 0 {
		subjects, objects = float64(all.Subjects), float64(all.Objects)*min(size/float64(all.Quads), 1)
	}
	return [4]float64{max(subjects, 1), min(size, manyPredicates), max(objects, 1), math.Sqrt(size)}
}

func (t *triple) fanOut(bound set, s spread) float64 {
	fanOut, distinct := t.size(), t.distinct()
	for at, slot := range t.scan.Slots() {
		if bound.has(slot) {
			fanOut *= cmp.Or(t.reach[at], 1) / max(distinct[at], s.of(slot))
		}
	}
	fanOut *= t.insideShare(bound, s)
	if t.affinity != 0 && bound.has(t.scan.S.Slot) {
		fanOut *= t.affinity
	}
	return fanOut
}

// fanOut guesses how many rows the operand yields for one that binds the given slots.
func fanOut(op operand, bound set, s spread) float64 {
	if t, ok := op.(*triple); ok {
		return t.fanOut(bound, s)
	}
	connected := op.variables().maybe.meets(bound)
	switch op := op.(type) {
	case *closure:
		switch start, end := isKnown(op.s, bound), isKnown(op.o, bound); {
		case start && end:
			return 0.5
		case start:
			return 10
		case end:
			return 100
		}
		return 100 * manyRows
	case *searched:
		return searchRows
	case *values:
		if connected {
			return 0.5
		}
		return float64(len(op.table.Rows))
	case *union:
		sum := 0.0
		for _, branch := range op.branches {
			sum += fanOut(branch, bound, s)
		}
		return sum
	case *graph:
		return fanOut(op.inner, bound, s)
	case *group:
		return op.forecast(bound, s).rows
	case *cutOut:
		rows := op.rows.rows
		for _, slot := range op.step.Slots {
			// A row that leaves a variable unbound joins with every value of it.
			if bound.has(slot) && op.certain.has(slot) {
				rows /= max(op.rows.spread.keys(op.rows.rows, slot), s.of(slot), 1)
			}
		}
		return rows
	case *subquery:
		inner := op.selection.forecast()
		rows := inner.rows
		for _, link := range op.outputs {
			if bound.has(link.Outer) {
				rows /= max(inner.spread.keys(inner.rows, link.Inner), s.of(link.Outer), 1)
			}
		}
		return rows
	}
	if connected {
		// A remote call is dear, so it comes after local patterns that narrow the rows.
		return 50
	}
	return manyRows / 100
}

// forecast is a guess at some rows.
type forecast struct {
	rows   float64
	spread spread
}

// forecast joins one row with the group. The outcome hardly depends on the order, so any will do.
func (g *group) forecast(bound set, s spread) forecast {
	rows := 1.0
	for _, stage := range g.stages {
		for _, op := range stage.operands[:min(len(stage.operands), window)] {
			rows = min(rows*fanOut(op, bound, s), maxRows)
			bound, s = bound.union(op.variables().maybe), s.after(op)
		}
	}
	return forecast{rows, s}
}

// forecast guesses the solutions. It is called only once the estimates are in.
func (s *selection) forecast() *forecast {
	if s.solutions != nil {
		return s.solutions
	}
	f := s.where.forecast(set{}, nil)
	switch s.matches = f.rows; {
	case s.Grouped:
		f.rows = f.spread.keys(max(f.rows, 1), s.grouping.Keys...)
	case s.Distinct:
		f.rows = f.spread.keys(f.rows, s.projected...)
	}
	if s.Limit >= 0 {
		f.rows = min(f.rows, float64(s.Limit))
	}
	s.solutions = &f
	return &f
}

// leastRead guesses the fewest quads that matching the operand alone takes: those of its smallest pattern.
func leastRead(op operand) float64 {
	switch op := op.(type) {
	case *group:
		least := math.Inf(1)
		for _, inner := range op.stages[0].operands {
			least = min(least, leastRead(inner))
		}
		if !math.IsInf(least, 1) {
			return least
		}
	case *subquery:
		return leastRead(op.selection.where)
	}
	return fanOut(op, set{}, nil)
}

// grown applies a fan-out, within limits that keep errors from compounding.
func grown(rows, fanOut float64) float64 { return min(max(rows*fanOut, 1), maxRows) }
