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

// bind puts the terms in the slots, and reports whether the row agrees with them.
func bind(row Row, slots []plan.Slot, terms []rdf.Term) bool {
	for i, slot := range slots {
		switch term := terms[i]; {
		case slot == plan.NoSlot || term == "":
		case row[slot] == "":
			row[slot] = term
		case row[slot] != term:
			return false
		}
	}
	return true
}

// caller is an operator that may call the source once for each batch, and then wants them full.
type caller interface{ wantsFullBatches() bool }

func wantsFullBatches(o operator) bool {
	c, ok := o.(caller)
	return ok && c.wantsFullBatches()
}

// gatherer turns the small batches that come out of filters into full ones.
type gatherer struct{ *buffer }

func (p *pipeline) gather(next operator) gatherer {
	g := gatherer{p.newBuffer(next)}
	g.gathers = true
	return g
}

// wantsFullBatches is true unless the operator that it gathers for says otherwise.
func (g gatherer) wantsFullBatches() bool {
	c, says := g.next.(caller)
	return !says || c.wantsFullBatches()
}

func (g gatherer) push(rows []Row, last bool) error {
	if g.count == 0 && (last || 2*len(rows) >= g.size || !g.wantsFullBatches()) {
		g.size = min(4*g.size, g.fullSize)
		return g.next.push(rows, last)
	}
	if err := g.addAll(rows); err != nil {
		return err
	}
	return g.end(last)
}

// partition moves the rows that pass to the front, in their order, and returns how many they are.
func partition(rows []Row, passes func(Row) bool) int {
	n := 0
	for i, row := range rows {
		if passes(row) {
			rows[n], rows[i] = row, rows[n]
			n++
		}
	}
	return n
}

// pick appends the row's terms in the given slots.
func pick(dst []rdf.Term, row Row, slots []plan.Slot) []rdf.Term {
	for _, slot := range slots {
		dst = append(dst, row[slot])
	}
	return dst
}

func valueOf(n plan.Node, row Row) rdf.Term {
	if n.Slot == plan.NoSlot {
		return n.Term
	}
	return row[n.Slot]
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
