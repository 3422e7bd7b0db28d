package eval

import (
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

// buffer is where an operator makes its rows. It pushes them on a batch at a
// time, and reuses their memory.
type buffer struct {
	x     *Execution
	next  operator
	width int
	// rows[:count] are made, and the rest are spare.
	rows  []Row
	count int
	// size is that of the next batch. It starts small under a LIMIT, and grows to fullSize.
	size, fullSize int
	// gathers says that the batches are to be full, whatever follows.
	gathers bool
	// weight, unless it is NoSlot, is where joinTimes counts.
	weight plan.Slot
}

// cachedRows ends a batch that need not be full, while its rows are still in the processor's cache.
const cachedRows = 512

func (p *pipeline) newBuffer(next operator) *buffer {
	b := &buffer{x: p.x, next: next, width: p.layout.Width(), size: p.firstBatch, fullSize: p.fullBatch, weight: plan.NoSlot}
	if g, ok := next.(gatherer); ok {
		// A batch of the size that it wants goes through uncopied.
		b.size, b.fullSize = g.size, g.fullSize
	}
	p.buffers = append(p.buffers, b)
	return b
}

// draft returns a new row that starts as a copy of from. Unless commit follows, it is dropped.
func (b *buffer) draft(from Row) Row {
	if b.count == len(b.rows) {
		b.grow()
	}
	row := b.rows[b.count]
	copy(row, from)
	return row
}

// grow adds spare rows: a few of its own at first, and then whole slabs.
func (b *buffer) grow() {
	missing := b.size - len(b.rows)
	if n := min(3*len(b.rows)+1, missing); n*b.width < slabTerms/4 || b.width > slabTerms {
		b.rows = appendRows(b.rows, n, b.width)
		return
	}
	s := spareSlabs.Get().(*slab)
	b.x.slabs = append(b.x.slabs, s)
	n := min(slabTerms/b.width, missing)
	if cap(b.rows)-len(b.rows) < n {
		b.rows = slices.Grow(b.rows, min(missing, max(n, 7*len(b.rows))))
	}
	for i := range n {
		b.rows = append(b.rows, s[i*b.width:(i+1)*b.width:(i+1)*b.width])
	}
}

// slab is memory for rows. It serves one query after another, since fresh memory is slow to touch.
type slab [slabTerms]rdf.Term

const slabTerms = 1024

var spareSlabs = sync.Pool{New: func() any { return new(slab) }}

// recycle ends the use of every row.
func (x *Execution) recycle() {
	for _, s := range x.slabs {
		clear(s[:])
		spareSlabs.Put(s)
	}
	x.slabs = nil
}

func appendRows(rows []Row, n, width int) []Row {
	terms := make([]rdf.Term, n*width)
	rows = append(make([]Row, 0, len(rows)+n), rows...)
	for i := range n {
		rows = append(rows, terms[i*width:(i+1)*width:(i+1)*width])
	}
	return rows
}

func (b *buffer) commit() error {
	if b.count++; b.count < b.size && (b.count != cachedRows || b.gathers || wantsFullBatches(b.next)) {
		return nil
	}
	b.size = min(4*b.size, b.fullSize)
	return b.send(false)
}

func (b *buffer) send(last bool) error {
	if err := b.x.ctx.Err(); err != nil {
		return err
	}
	rows := b.rows[:b.count]
	b.count = 0
	return b.next.push(rows, last)
}

// end finishes an operator's push.
func (b *buffer) end(last bool) error {
	if !last {
		return nil
	}
	return b.send(true)
}

func (b *buffer) add(row Row) error {
	b.draft(row)
	return b.commit()
}

func (b *buffer) addAll(rows []Row) error {
	for _, row := range rows {
		if err := b.add(row); err != nil {
			return err
		}
	}
	return nil
}

// join adds the row with the terms in the given slots, unless it holds others
// there. Empty terms and NoSlot are passed over.
func (b *buffer) join(row Row, slots []plan.Slot, terms []rdf.Term) error {
	return b.joinTimes(row, slots, terms, 1)
}

// resized returns n zero values, in the slice's memory if that is enough.
func resized[T any](values []T, n int) []T {
	if cap(values) < n {
		return make([]T, n)
	}
	values = values[:n]
	clear(values)
	return values
}
