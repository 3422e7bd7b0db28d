package column

import "slices"

// Batch is some solutions, with a column for each slot.
type Batch struct {
	Rows    int
	Columns []Column
	// Weights, unless nil, says for how many equal solutions each row stands. All are positive.
	Weights []int64
}

// Weight returns how many solutions a row stands for.
func (b Batch) Weight(row int) int64 {
	if b.Weights == nil {
		return 1
	}
	return b.Weights[row]
}

// Take returns the listed rows, which may repeat. The caller may set the result's columns.
func (b Batch) Take(rows []int32) Batch {
	taken := Batch{Rows: len(rows), Columns: make([]Column, len(b.Columns))}
	for i, c := range b.Columns {
		taken.Columns[i] = c.Take(rows)
	}
	if b.Weights != nil {
		taken.Weights = make([]int64, len(rows))
		for i, row := range rows {
			taken.Weights[i] = b.Weights[row]
		}
	}
	return taken
}

// Keep is Take for rows that are listed in order, each once. With all of them it returns the batch itself.
func (b Batch) Keep(rows []int32) Batch {
	switch len(rows) {
	case b.Rows:
		return b
	case 0:
		return Batch{}
	}
	return b.Take(rows)
}

// Where returns the rows that pass a test, which sees each once and in order.
func (b Batch) Where(passes func(row int) bool) Batch {
	rows := make([]int32, 0, b.Rows)
	for row := range b.Rows {
		if passes(row) {
			rows = append(rows, int32(row))
		}
	}
	return b.Keep(rows)
}

// Slice returns the rows from one up to another.
func (b Batch) Slice(from, to int) Batch {
	if to-from == b.Rows {
		return b
	}
	part := Batch{Rows: to - from, Columns: make([]Column, len(b.Columns))}
	for i, c := range b.Columns {
		part.Columns[i] = c.Slice(from, to)
	}
	if b.Weights != nil {
		part.Weights = b.Weights[from:to:to]
	}
	return part
}

// With returns the batch with another column in one slot.
func (b Batch) With(slot int, c Column) Batch {
	b.Columns = slices.Clone(b.Columns)
	b.Columns[slot] = c
	return b
}

// Project returns the batch with only the listed columns, in that order. A negative slot gives an absent column.
func (b Batch) Project(slots []int) Batch {
	columns := make([]Column, len(slots))
	for i, slot := range slots {
		if slot >= 0 && b.Rows > 0 {
			columns[i] = b.Columns[slot]
		}
	}
	b.Columns = columns
	return b
}
