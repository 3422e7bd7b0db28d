package eval

import "github.com/triplemesh/triplemesh/internal/sparql/column"

// deduper keeps the first row with each key. It must be finished or reset.
type deduper struct{ keyTable }

func (x *Execution) newDeduper(columns []int, c *cost) *deduper {
	return &deduper{x.newKeyTable(columns, c, 0)}
}

// add returns those rows that it can tell to be the first with their keys. Others may follow from finish.
func (d *deduper) add(b column.Batch) (column.Batch, error) {
	if b.Rows == 0 {
		return b, nil
	}
	next := int32(d.keys.Len())
	b, numbers, err := d.number(b)
	if err != nil {
		return column.Batch{}, err
	}
	b.Weights = nil
	return b.Where(func(row int) bool {
		if numbers[row] != next {
			return false
		}
		next++
		return true
	}), d.settle(0)
}

// pass is add that gives emit the rows, if there are any.
func (d *deduper) pass(b column.Batch, emit sink) error {
	fresh, err := d.add(b)
	if err != nil {
		return err
	}
	return emit.push(fresh, false)
}

// finish passes on the rows that were put off, and leaves the deduper empty.
func (d *deduper) finish(emit sink) error {
	return d.drain(PathSpilledDistinct, func(part *batchFile) error {
		inner := deduper{d.x.newKeyTable(d.columns, d.cost, d.depth+1)}
		defer inner.reset()
		if err := part.each(func(b column.Batch) error { return inner.pass(b, emit) }); err != nil {
			return err
		}
		return inner.finish(emit)
	})
}
