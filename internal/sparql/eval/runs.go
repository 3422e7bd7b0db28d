package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
)

// This file merges the sorted runs of a sort that has spilled.

// runCursor stands at a row of a run.
type runCursor struct {
	reader *batchReader
	// number is the run's place in the input, which settles ties.
	number int
	block  column.Batch
	row    int
	keys   []expr.Key
}

// advance moves to the next row, and reports whether there is one.
func (o ordering) advance(c *runCursor) (more bool, err error) {
	c.row++
	if c.row >= c.block.Rows {
		if c.reader.atEnd() {
			return false, nil
		}
		c.row = 0
		c.block, err = c.reader.next()
		if err != nil {
			return false, err
		}
	}
	o.loadKeys(c.keys, c.block, c.row)
	return true, nil
}

// merge passes on the rows of the runs in order.
func (o ordering) merge(runs []sortedRun, emit sink) error {
	// queue is sorted with the cursor of the next row last.
	var queue []*runCursor
	enqueue := func(c *runCursor) error {
		more, err := o.advance(c)
		if more {
			place, _ := slices.BinarySearchFunc(queue, c, func(a, b *runCursor) int {
				return cmp.Or(expr.CompareKeys(b.keys, a.keys, o.descending), b.number-a.number)
			})
			queue = slices.Insert(queue, place, c)
		}
		return err
	}
	for number, run := range runs {
		c := &runCursor{reader: run.newReader(), number: number, keys: make([]expr.Key, len(o.keys))}
		defer c.reader.close()
		if err := enqueue(c); err != nil {
			return err
		}
	}
	for len(queue) > 0 {
		columns := make([]column.Builder, len(queue[0].block.Columns))
		var merged column.Batch
		for bytes := 0; len(queue) > 0 && merged.Rows < o.x.config.BatchSize && bytes < maxMadeBytes; merged.Rows++ {
			c := queue[len(queue)-1]
			queue = queue[:len(queue)-1]
			for i, terms := range c.block.Columns {
				columns[i].Append(terms.Term(c.row))
			}
			bytes += rowBytes(c.block, c.row)
			if err := enqueue(c); err != nil {
				return err
			}
		}
		for i := range columns {
			merged.Columns = append(merged.Columns, columns[i].Column())
		}
		if err := emit(merged); err != nil {
			return err
		}
	}
	return nil
}
