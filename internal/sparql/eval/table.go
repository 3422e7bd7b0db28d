package eval

import (
	"math/bits"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// table holds the right side of a hash join in memory: rows in which any term may be unbound.
// All rows are added before the first probe.
type table struct {
	x    *Execution
	held memory.Holding
	// keyWidth guesses how many columns the probes will bind, so that room is kept for their index.
	keyWidth  int
	collected column.Collector
	// tally, unless nil, holds each distinct row once, in place of collected. weights, unless nil, says how often it came.
	tally   *column.KeySet
	weights []int64
	// holes marks the columns that some row leaves unbound.
	holes uint64
	// indexes are built as probes need them, one for each set of columns.
	indexes map[uint64]*index
}

func (x *Execution) newTable(keyWidth int) *table {
	return &table{x: x, held: x.newHolding(), keyWidth: keyWidth}
}

// newTally returns a table that holds equal rows once, for probes that bind every column. counts keeps their number.
func (x *Execution) newTally(width int, counts bool) *table {
	t := &table{x: x, held: x.newHolding(), tally: column.NewJoinKeySet(width, false)}
	t.indexes = map[uint64]*index{1<<width - 1: {keys: t.tally}}
	if counts {
		t.weights = []int64{}
	}
	return t
}

// release may be called on nil.
func (t *table) release() {
	if t != nil {
		t.held.Release()
	}
}

func (t *table) rows() column.Batch {
	if t.tally == nil {
		return t.collected.Batch()
	}
	rows := t.tally.Keys()
	rows.Weights = t.weights
	return rows
}

// add copies rows into the table. They are not charged until settle.
func (t *table) add(b column.Batch) error {
	if b.Rows == 0 {
		return nil
	}
	t.holes |= ^fullColumns(b)
	if t.tally == nil {
		t.collected.Add(b)
		return nil
	}
	numbers := t.tally.Add(b)
	if t.weights == nil {
		return nil
	}
	t.weights = lengthened(t.weights, t.tally.Len())
	return addWeights(t.weights, numbers, b)
}

func (t *table) bytes() int64 {
	bytes := t.collected.Bytes() + 8*int64(cap(t.weights))
	for _, m := range t.indexes {
		bytes += m.bytes()
	}
	if len(t.indexes) == 0 {
		bytes += int64(t.collected.Rows()) * int64(t.keyWidth) * indexBytes
	}
	return bytes
}

// settle charges what the table holds.
func (t *table) settle() error { return t.held.Resize(t.x.ctx, t.bytes()) }

// store is add and settle.
func (t *table) store(b column.Batch) error {
	if err := t.add(b); err != nil {
		return err
	}
	return t.settle()
}

func (t *table) indexOn(key uint64) (m *index, err error) {
	if known := t.indexes[key]; known != nil {
		return known, nil
	}
	m, err = t.x.newIndex(markedColumns(t.rows(), key))
	if err != nil {
		return nil, err
	}
	if t.indexes == nil {
		t.indexes = map[uint64]*index{}
	}
	t.indexes[key] = m
	return m, t.settle()
}

// probed is left rows that bind the same columns of a table, with the numbers of their keys in an index.
type probed struct {
	left column.Batch
	// bound marks the columns that they bind, and key those of them that the table always binds too.
	bound, key uint64
	index      *index
	numbers    []int32
}

// probe looks up the candidates for each left row. slots says where in it each column of the table goes.
func (t *table) probe(left column.Batch, slots []plan.Slot, each func(probed) error) error {
	for bound, part := range byBinding(left, slots) {
		p := probed{left: part, bound: bound, key: bound &^ t.holes}
		var err error
		p.index, err = t.indexOn(p.key)
		if err != nil {
			return err
		}
		p.numbers = p.index.keys.Find(part.Project(marked(slots, p.key)))
		if err := each(p); err != nil {
			return err
		}
	}
	return nil
}

// join passes on each left row joined with each row of the table that agrees with it.
func (t *table) join(out *outlet, left column.Batch, slots []plan.Slot) error {
	right := t.rows()
	if right.Rows == 0 {
		return nil
	}
	return t.probe(left, slots, func(p probed) error {
		j := joiner{out: out, left: p.left, right: right, slots: openSlots(slots, p.key)}
		for row, number := range p.numbers {
			for _, match := range p.index.rowsOf(number) {
				if err := j.add(int32(row), match); err != nil {
					return err
				}
			}
		}
		return j.flush()
	})
}

// subtract passes on the left rows for which the table has no row that agrees with them, and
// shares a term with them in a column from firstShared on.
func (t *table) subtract(emit func(column.Batch) error, left column.Batch, slots []plan.Slot, firstShared int) error {
	right := t.rows()
	if right.Rows == 0 {
		return emit(left)
	}
	return t.probe(left, slots, func(p probed) (err error) {
		keyDecides := p.key == p.bound && len(slots) <= maxMarked && bits.Len64(p.key) > firstShared
		kept := p.left.Where(func(row int) bool {
			for _, match := range p.index.rowsOf(p.numbers[row]) {
				if err != nil || keyDecides || overlapAndAgree(p.left, row, slots[firstShared:], right.Columns[firstShared:], int(match)) {
					return false
				}
				err = t.x.tick()
			}
			return true
		})
		if err != nil {
			return err
		}
		return emit(kept)
	})
}

func overlapAndAgree(left column.Batch, row int, slots []plan.Slot, right []column.Column, match int) (overlap bool) {
	for i, slot := range slots {
		if a, b := left.Columns[slot].Term(row), right[i].Term(match); a != "" && b != "" {
			if !a.Equal(b) {
				return false
			}
			overlap = true
		}
	}
	return overlap
}
