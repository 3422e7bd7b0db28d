package eval

import (
	"math/bits"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds what operators do with a row's slots. A set of columns or positions is marked by the bits of a number.

// bind puts the terms in the slots, and reports whether the row agrees with them.
func bind(row Row, slots []plan.Slot, terms []rdf.Term) bool {
	for i, slot := range slots {
		switch term := terms[i]; {
		case slot == plan.NoSlot || term == "":
		case row[slot] == "":
			row[slot] = term
		case row[slot] != term:
			return false
		}
	}
	return true
}

// partition moves the rows that pass to the front, in their order, and returns how many they are.
func partition(rows []Row, passes func(Row) bool) int {
	n := 0
	for i, row := range rows {
		if passes(row) {
			rows[n], rows[i] = row, rows[n]
			n++
		}
	}
	return n
}

// pick appends the row's terms in the given slots.
func pick(dst []rdf.Term, row Row, slots []plan.Slot) []rdf.Term {
	for _, slot := range slots {
		dst = append(dst, row[slot])
	}
	return dst
}

func valueOf(n plan.Node, row Row) rdf.Term {
	if n.Slot == plan.NoSlot {
		return n.Term
	}
	return row[n.Slot]
}

func termAt(row Row, slot plan.Slot) rdf.Term { return valueOf(plan.Node{Slot: slot}, row) }

func boundColumns(tuple []rdf.Term) (columns uint64) {
	for i, term := range tuple[:min(len(tuple), 64)] {
		if term != "" {
			columns |= 1 << i
		}
	}
	return columns
}

// boundSlots marks those of the first 64 slots in which the row has a term.
func boundSlots(row Row, slots []plan.Slot) (columns uint64) {
	for i, slot := range slots[:min(len(slots), 64)] {
		if slot != plan.NoSlot && row[slot] != "" {
			columns |= 1 << i
		}
	}
	return columns
}

// appendMarked appends the row's terms in the marked ones of the slots.
func appendMarked(dst []rdf.Term, row Row, slots []plan.Slot, marks uint64) []rdf.Term {
	for ; marks != 0; marks &= marks - 1 {
		dst = append(dst, row[slots[bits.TrailingZeros64(marks)]])
	}
	return dst
}

// appendOpen appends the slots, with NoSlot for the marked ones. The terms of a key that has matched need no comparing again.
func appendOpen(dst, slots []plan.Slot, key uint64) []plan.Slot {
	start := len(dst)
	for dst = append(dst, slots...); key != 0; key &= key - 1 {
		dst[start+bits.TrailingZeros64(key)] = plan.NoSlot
	}
	return dst
}

func appendColumns(dst, tuple []rdf.Term, columns uint64) []rdf.Term {
	for ; columns != 0; columns &= columns - 1 {
		dst = append(dst, tuple[bits.TrailingZeros64(columns)])
	}
	return dst
}

// appendPositions appends a quad's terms at the marked positions.
func appendPositions(dst []rdf.Term, q *rdf.Quad, positions uint64) []rdf.Term {
	for ; positions != 0; positions &= positions - 1 {
		dst = append(dst, *termAtPosition(q, firstPosition(positions)))
	}
	return dst
}

func termAtPosition(q *rdf.Quad, at source.Position) *rdf.Term {
	return [...]*rdf.Term{&q.S, &q.P, &q.O, &q.G}[at]
}

func firstPosition(positions uint64) source.Position {
	return source.Position(bits.TrailingZeros64(positions))
}
