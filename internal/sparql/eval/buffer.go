package eval

import (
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
	rowStock
	count int
	// size is that of the next batch. It starts small under a LIMIT, and grows to fullSize.
	size, fullSize int
	// gathers says that the batches are to be full, whatever follows.
	gathers bool
	// weight, unless it is NoSlot, is where joinTimes counts.
	weight plan.Slot
	// folds says that nothing reads what the input rows hold, so joinTimes may make one row
	// of those that it adds the same terms to. Unless folded is 0, it is the weight so far of rows[foldedAt].
	folds    bool
	foldedAt int
	folded   int64
}

// cachedRows ends a batch that need not be full, while its rows are still in the processor's cache.
const cachedRows = 512

func (p *pipeline) newBuffer(next operator) *buffer {
	b := &buffer{x: p.x, next: next, width: p.layout.Width(), size: p.firstBatch, fullSize: p.fullBatch, weight: plan.NoSlot}
	if g, ok := next.(gatherer); ok {
		// A batch of the size that it wants goes through uncopied.
		b.size, b.fullSize = g.size, g.fullSize
	}
	p.buffers, p.x.recyclers = append(p.buffers, b), append(p.x.recyclers, b)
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

func (b *buffer) grow() { b.extend(min(3*len(b.rows)+1, b.size-len(b.rows)), b.width) }

// rowStock is rows, and the arrays that they are cut from.
type rowStock struct {
	rows  []Row
	slabs [][]rdf.Term
}

// slabTerms is the size of such an array, unless a row is larger or few are needed.
const slabTerms = 2048

// extend adds at least one row, and at most n.
func (s *rowStock) extend(n, width int) {
	n = max(1, min(n, slabTerms/max(width, 1)))
	slab := spareTerms.Take(n * width)
	s.rows, s.slabs = spareRows.Grow(s.rows, n), append(s.slabs, slab)
	for i := range n {
		s.rows = append(s.rows, slab[i*width:(i+1)*width:(i+1)*width])
	}
}

// first returns n rows.
func (s *rowStock) first(n, width int) []Row {
	for len(s.rows) < n {
		s.extend(n-len(s.rows), width)
	}
	return s.rows[:n]
}

func (s *rowStock) recycle() {
	for _, slab := range s.slabs {
		spareTerms.Give(slab)
	}
	spareRows.Give(s.rows)
	*s = rowStock{}
}

func (b *buffer) commit() error {
	b.count++
	if b.count < b.size && (b.count != cachedRows || b.gathers || wantsFullBatches(b.next)) {
		return nil
	}
	b.size = min(4*b.size, b.fullSize)
	return b.send(false)
}

func (b *buffer) send(last bool) error {
	if err := b.x.ctx.Err(); err != nil {
		return err
	}
	b.endFold()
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
