package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// joiner makes the result of a join from pairs of row numbers, a column at a time. It must be flushed.
type joiner struct {
	out         *outlet
	left, right column.Batch
	// slots says where in the left rows each right column goes. A pair whose terms differ there is dropped.
	slots               []plan.Slot
	leftRows, rightRows []int32
}

func (j *joiner) add(left, right int32) error {
	if j.leftRows == nil {
		room := min(max(j.left.Rows, j.right.Rows), j.out.size)
		both := make([]int32, 2*room)
		j.leftRows, j.rightRows = both[:0:room], both[room:room]
	}
	j.leftRows, j.rightRows = append(j.leftRows, left), append(j.rightRows, right)
	if len(j.leftRows) < j.out.size {
		return nil
	}
	return j.flush()
}

func (j *joiner) flush() error {
	if len(j.leftRows) == 0 {
		return nil
	}
	if err := j.out.x.ctx.Err(); err != nil {
		return err
	}
	joined := j.left.Take(j.leftRows)
	if j.right.Weights != nil {
		weights := make([]int64, joined.Rows)
		for row, right := range j.rightRows {
			var err error
			weights[row], err = multiplyWeights(joined.Weight(row), j.right.Weights[right])
			if err != nil {
				return err
			}
		}
		joined.Weights = weights
	}
	columns := make([]column.Column, len(j.slots))
	for i, slot := range j.slots {
		if slot != plan.NoSlot {
			columns[i] = j.right.Columns[i].Take(j.rightRows)
		}
	}
	j.leftRows, j.rightRows = j.leftRows[:0], j.rightRows[:0]
	return j.out.send(bind(joined, j.slots, columns))
}
