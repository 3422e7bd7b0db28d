package eval

import (
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

// keyTable numbers the keys of a DISTINCT or a GROUP BY, for as long as memory lasts. After that
// it takes no new key: rows that have one go to partitions, each of which is worked through by
// itself at the end. So all the rows of one key are handled in one place, and in their order.
type keyTable struct {
	x    *Execution
	cost *cost
	// columns are those of the rows that make up their keys.
	columns []int
	depth   int

	keys     *column.KeySet
	held     memory.Holding
	overflow *partitions
}

func (x *Execution) newKeyTable(columns []int, c *cost, depth int) keyTable {
	return keyTable{x: x, cost: c, columns: columns, depth: depth, keys: column.NewKeySet(len(columns), false), held: x.newHolding()}
}

// number returns the rows that are to be handled now, with the numbers of their keys.
func (t *keyTable) number(b column.Batch) (column.Batch, []int32, error) {
	if t.overflow == nil {
		return b, t.keys.Add(b.Project(t.columns)), nil
	}
	var known, unknown, numbers []int32
	for row, number := range t.keys.Find(b.Project(t.columns)) {
		if number < 0 {
			unknown = append(unknown, int32(row))
		} else {
			known, numbers = append(known, int32(row)), append(numbers, number)
		}
	}
	later := b.Keep(unknown)
	return b.Keep(known), numbers, t.overflow.write(later, later.Project(t.columns))
}

// settle charges the keys, with so many bytes that the caller keeps for them, and closes the table to new ones if memory is short.
func (t *keyTable) settle(more int64) error {
	bytes := t.keys.Bytes() + more
	if t.overflow == nil && len(t.columns) > 0 && t.depth < maxSpillDepth && t.x.shouldSpill(&t.held, bytes) {
		t.overflow = t.x.newPartitions(t.depth)
	}
	return t.held.Resize(t.x.ctx, bytes)
}

// drain empties the table, and then gives work each part of the rows that were put off. That is noted as a path.
func (t *keyTable) drain(path Path, work func(part *batchFile) error) error {
	overflow := t.overflow
	defer overflow.close()
	t.overflow = nil
	t.reset()
	if overflow == nil {
		return nil
	}
	if t.depth > 0 {
		path = PathSpilledAgain
	}
	return overflow.drain(func(part *batchFile) error {
		t.x.took(path, t.cost)
		return work(part)
	})
}

func (t *keyTable) reset() {
	t.overflow.close()
	t.held.Release()
	if t.keys.Len() > 0 {
		t.keys = column.NewKeySet(len(t.columns), false)
	}
	t.overflow = nil
}
