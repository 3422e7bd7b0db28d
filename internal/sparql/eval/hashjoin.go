package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// hashJoin joins left rows with a right side that comes first, and may not fit in memory.
//
// If it does not, both sides go to files, and the work is done when the left input ends. They are
// split by the hash of the columns that both always bind, until a right part fits (a Grace hash
// join). A part that cannot be split, having one key or none, is joined a tableful at a time.
type hashJoin struct {
	x    *Execution
	cost *cost
	out  *outlet
	// slots says where in the left rows each right column goes.
	slots []plan.Slot
	// minus makes it table.subtract, with firstShared. Otherwise it is table.join.
	minus       bool
	firstShared int

	// table is nil once the right side is in a file.
	table       *table
	right, left *batchFile
	// keyWidth is that of the table, and holes marks the columns that a row of either file leaves unbound.
	keyWidth int
	holes    uint64
}

// build adds rows to the right side.
func (h *hashJoin) build(b column.Batch) error {
	if h.table == nil {
		h.holes |= ^fullColumns(b)
		return h.right.write(b)
	}
	if err := h.table.add(b); err != nil {
		return err
	}
	if !h.x.shouldSpill(&h.table.held, h.table.bytes()) {
		return h.table.settle()
	}
	h.x.took(PathSpilledJoin, h.cost)
	full := h.table
	defer full.release()
	h.table, h.right, h.keyWidth, h.holes = nil, h.x.newBatchFile(), max(full.keyWidth, 1), full.holes
	return h.right.write(full.rows())
}

// probe takes left rows. It may hold them back until finish.
func (h *hashJoin) probe(b column.Batch) error {
	switch {
	case b.Rows == 0:
		return nil
	case h.table != nil:
		return h.match(h.table, b, h.out.send)
	case h.left == nil:
		h.left = h.x.newBatchFile()
	}
	h.holes |= ^fullColumns(b.Project(h.slots))
	return h.left.write(b)
}

// match joins rows with a table, or gives keep those that it does not subtract.
func (h *hashJoin) match(t *table, left column.Batch, keep func(column.Batch) error) error {
	if h.minus {
		return t.subtract(keep, left, h.slots, h.firstShared)
	}
	return t.join(h.out, left, h.slots)
}

// finish ends a left input. Another may follow.
func (h *hashJoin) finish() error {
	if h.left == nil {
		return nil
	}
	defer h.dropLeft()
	return h.joinFiles(h.left, h.right, 0)
}

// dropLeft and release may be called on nil.
func (h *hashJoin) dropLeft() {
	if h != nil {
		h.left.close()
		h.left = nil
	}
}

func (h *hashJoin) release() {
	if h != nil {
		h.dropLeft()
		h.right.close()
		h.table.release()
	}
}

func (h *hashJoin) joinFiles(left, right *batchFile, depth int) error {
	key := ^h.holes & (1<<len(h.slots) - 1)
	fits := right.memoryBytes()+right.rows*int64(h.keyWidth)*indexBytes <= h.x.spareBytes()
	// One batch of left rows costs less to probe with again and again than the right side does to split.
	if fits || key == 0 || depth == maxSpillDepth || left.rows <= int64(h.out.fullSize) {
		return h.joinByTablefuls(left, right)
	}
	lefts, rights := h.x.newPartitions(depth), h.x.newPartitions(depth)
	defer lefts.close()
	defer rights.close()
	if err := left.each(func(b column.Batch) error { return lefts.write(b, b.Project(marked(h.slots, key))) }); err != nil {
		return err
	}
	if err := right.each(func(b column.Batch) error { return rights.write(b, markedColumns(b, key)) }); err != nil {
		return err
	}
	h.x.took(PathPartitionedJoin, h.cost)
	for i, part := range rights.files {
		deeper := depth + 1
		if part.rows > right.rows/2 {
			// Most rows have one key, so splitting again would gain nothing.
			deeper = maxSpillDepth
		}
		if err := h.joinFiles(lefts.files[i], part, deeper); err != nil {
			return err
		}
		lefts.files[i].close()
		part.close()
	}
	return nil
}

// joinByTablefuls reads the left rows once for each part of the right ones that fits in memory.
func (h *hashJoin) joinByTablefuls(left, right *batchFile) error {
	reader := right.newReader()
	defer reader.close()
	// With MINUS, the rows that one tableful leaves are those that the next is tried on.
	var survivors *batchFile
	defer func() { survivors.close() }()
	for isLast := false; !isLast && left.rows > 0; {
		t := h.x.newTable(h.keyWidth)
		err := h.fill(t, reader)
		isLast = reader.atEnd()
		keep, tried, before := h.out.send, left, survivors
		if h.minus && !isLast {
			h.x.took(PathMinusByTablefuls, nil)
			survivors = h.x.newBatchFile()
			keep, left = survivors.write, survivors
		} else if !isLast {
			h.x.took(PathJoinByTablefuls, nil)
		}
		if err == nil {
			err = tried.each(func(b column.Batch) error { return h.match(t, b, keep) })
		}
		t.release()
		if before != survivors {
			before.close()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (h *hashJoin) fill(t *table, reader *batchReader) error {
	for isFull := false; !isFull && !reader.atEnd(); isFull = h.x.shouldSpill(&t.held, t.bytes()) {
		b, err := reader.next()
		if err != nil {
			return err
		}
		if err := t.add(b); err != nil {
			return err
		}
	}
	return t.settle()
}
