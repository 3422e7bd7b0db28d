package bucket

import (
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

// row is a triple of IDs. In a pattern, column.Unbound matches any term.
type row [3]column.ID

// table is a set of marked rows, in the order that they came. The zero value is empty.
type table struct {
	rows  []row
	marks []mark
	// cells is an open-addressed table, at most half full. A cell holds a row's place plus one.
	cells []int32
}

func (r row) hash() int {
	high, low := bits.Mul64(uint64(r[0])<<32|uint64(r[2]), 0x9e3779b97f4a7c15^uint64(r[1])<<17)
	return int((high ^ low) >> 1)
}

// grow makes room for so many more rows.
func (t *table) grow(rows int) {
	t.rows, t.marks = slices.Grow(t.rows, rows), slices.Grow(t.marks, rows)
	needed := 2 * (len(t.rows) + rows)
	if needed <= len(t.cells) {
		return
	}
	t.cells = make([]int32, 1<<bits.Len(uint(needed)))
	for i, old := range t.rows {
		_, cell := t.find(old)
		t.cells[cell] = int32(i + 1)
	}
}

// find returns the row's place, or -1 with the cell to put it in.
func (t *table) find(r row) (at, cell int) {
	mask := len(t.cells) - 1
	if mask < 0 {
		return -1, 0
	}
	for cell = r.hash() & mask; t.cells[cell] != 0; cell = (cell + 1) & mask {
		if at := int(t.cells[cell]) - 1; t.rows[at] == r {
			return at, cell
		}
	}
	return -1, cell
}

// add returns the row's place. A row that is not new keeps its mark.
func (t *table) add(r row, m mark) (at int, isNew bool) {
	if 2*len(t.rows) >= len(t.cells) {
		t.grow(max(256, len(t.rows)))
	}
	at, cell := t.find(r)
	if at >= 0 {
		return at, false
	}
	t.rows, t.marks = append(t.rows, r), append(t.marks, m)
	t.cells[cell] = int32(len(t.rows))
	return len(t.rows) - 1, true
}

// isNew adds a row without a mark.
func (t *table) isNew(r row) bool {
	_, isNew := t.add(r, 0)
	return isNew
}

// reset empties the table, and keeps its memory.
func (t *table) reset() {
	t.rows, t.marks = t.rows[:0], t.marks[:0]
	clear(t.cells)
}

// index finds the rows that agree with a pattern. It serves patterns that bind the same positions, and one predicate if they bind that.
// It takes in new rows only when it is asked.
type index struct {
	// latest has, for a subject and an object, the last of its entries plus one.
	latest  map[[2]column.ID]int32
	entries []indexEntry
}

type indexEntry struct{ at, earlier int32 }

// first returns the entry, plus one, of the pattern's latest match. among lists the places of its predicate's rows, if it binds one.
func (x *index) first(t *table, pattern row, among []int32) int32 {
	size := len(t.rows)
	if pattern[1] != column.Unbound {
		size = len(among)
	}
	for i := len(x.entries); i < size; i++ {
		at := int32(i)
		if pattern[1] != column.Unbound {
			at = among[i]
		}
		key := [2]column.ID{t.rows[at][0] * min(pattern[0], 1), t.rows[at][2] * min(pattern[2], 1)}
		x.entries = append(x.entries, indexEntry{at, x.latest[key]})
		x.latest[key] = int32(len(x.entries))
	}
	return x.latest[[2]column.ID{pattern[0], pattern[2]}]
}
