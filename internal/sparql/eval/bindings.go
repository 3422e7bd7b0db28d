package eval

import (
	"iter"
	"math"
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// This file holds what operators do with a batch's slots and weights. A set of columns or positions is marked by the bits of a number.

// maxMarked is how many columns can be marked. Any further ones are compared term by term.
const maxMarked = 64

// columnOf returns a node's terms: a constant, or those in a slot.
func columnOf(n plan.Node, b column.Batch) column.Column {
	if n.Slot == plan.NoSlot {
		return column.Constant(n.Term, b.Rows)
	}
	return b.Columns[n.Slot]
}

// batchOfColumns returns unweighted rows.
func batchOfColumns(rows int, columns ...column.Column) column.Batch {
	return column.Batch{Rows: rows, Columns: columns}
}

// withColumns returns the batch with more columns after its own.
func withColumns(b column.Batch, more ...column.Column) column.Batch {
	b.Columns = append(slices.Clip(b.Columns), more...)
	return b
}

// upTo returns the numbers from 0 up to n.
func upTo[T int | int32](n int) []T {
	numbers := make([]T, n)
	for i := range numbers {
		numbers[i] = T(i)
	}
	return numbers
}

// marked returns the marked ones of the items.
func marked[T any](items []T, marks uint64) []T {
	chosen := make([]T, 0, bits.OnesCount64(marks))
	for ; marks != 0; marks &= marks - 1 {
		chosen = append(chosen, items[bits.TrailingZeros64(marks)])
	}
	return chosen
}

// markedColumns returns the batch with only the marked columns.
func markedColumns(b column.Batch, marks uint64) column.Batch {
	b.Columns = marked(b.Columns, marks)
	return b
}

// openSlots returns the slots, with NoSlot for the marked ones. The terms of a key that has matched need no comparing again.
func openSlots(slots []plan.Slot, key uint64) []plan.Slot {
	open := slices.Clone(slots)
	for ; key != 0; key &= key - 1 {
		open[bits.TrailingZeros64(key)] = plan.NoSlot
	}
	return open
}

// fullColumns marks the columns that every row binds.
func fullColumns(b column.Batch) (full uint64) {
	for i, c := range b.Columns[:min(len(b.Columns), maxMarked)] {
		if c.Full() {
			full |= 1 << i
		}
	}
	return full
}

// byBinding splits a batch into parts whose rows bind the same ones of some slots, which it marks.
func byBinding(b column.Batch, slots []plan.Slot) iter.Seq2[uint64, column.Batch] {
	return func(yield func(uint64, column.Batch) bool) {
		if b.Rows == 0 {
			return
		}
		var full uint64
		var partly []int
		for i, slot := range slots[:min(len(slots), maxMarked)] {
			switch {
			case slot == plan.NoSlot || b.Columns[slot].Absent():
			case b.Columns[slot].Full():
				full |= 1 << i
			default:
				partly = append(partly, i)
			}
		}
		if len(partly) == 0 {
			yield(full, b)
			return
		}
		var bindings []uint64
		rows := map[uint64][]int32{}
		for row := range b.Rows {
			bound := full
			for _, i := range partly {
				if b.Columns[slots[i]].Bound(row) {
					bound |= 1 << i
				}
			}
			if rows[bound] == nil {
				bindings = append(bindings, bound)
			}
			rows[bound] = append(rows[bound], int32(row))
		}
		for _, bound := range bindings {
			if !yield(bound, b.Keep(rows[bound])) {
				return
			}
		}
	}
}

// bind puts columns in the slots of a batch that the caller may change, and returns the rows that
// held no other term there. Unbound terms and NoSlot are passed over.
func bind(b column.Batch, slots []plan.Slot, columns []column.Column) column.Batch {
	var clashes []bool
	for i, slot := range slots {
		if slot == plan.NoSlot || columns[i].Absent() {
			continue
		}
		held := b.Columns[slot]
		for row := 0; row < len(held.IDs); row++ {
			if a, c := held.Term(row), columns[i].Term(row); a != "" && c != "" && !a.Equal(c) {
				if clashes == nil {
					clashes = make([]bool, b.Rows)
				}
				clashes[row] = true
			}
		}
		b.Columns[slot] = coalesce(held, columns[i])
	}
	if clashes == nil {
		return b
	}
	return b.Where(func(row int) bool { return !clashes[row] })
}

// coalesce returns the terms of one column, and where that is unbound those of another.
func coalesce(first, second column.Column) column.Column {
	switch {
	case first.Absent():
		return second
	case second.Absent() || first.Full():
		return first
	}
	var both column.Builder
	both.Grow(len(first.IDs))
	for row := range first.IDs {
		if first.Bound(row) {
			both.Append(first.Term(row))
		} else {
			both.Append(second.Term(row))
		}
	}
	return both.Column()
}

// rowBytes returns the size of a row's terms.
func rowBytes(b column.Batch, row int) (bytes int) {
	for _, c := range b.Columns {
		bytes += len(c.Term(row))
	}
	return bytes
}

func multiplyWeights(a, b int64) (int64, error) {
	high, product := bits.Mul64(uint64(a), uint64(b))
	if high > 0 || product > math.MaxInt64 {
		return 0, expr.ErrCountLimit
	}
	return int64(product), nil
}

// addWeights adds each row's weight to the total with its number. It passes over rows whose number is negative.
func addWeights(totals []int64, numbers []int32, b column.Batch) error {
	for row, number := range numbers {
		if number < 0 {
			continue
		}
		totals[number] += b.Weight(row)
		if totals[number] < 0 {
			return expr.ErrCountLimit
		}
	}
	return nil
}

// lengthened returns the values, with zeros after them up to a length.
func lengthened[T any](values []T, length int) []T {
	return append(values, make([]T, max(0, length-len(values)))...)
}
