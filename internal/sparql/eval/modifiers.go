package eval

import (
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// This file holds DISTINCT, OFFSET and LIMIT. In a pipeline whose seeds
// are numbered, each acts on every seed's rows separately.

// distinct keeps the order of rows that have been sorted. Those that it spills then take
// their places along, in a column after their own, and are sorted by it again.
type distinct struct {
	x    *Execution
	seen *deduper
	out  *outlet
	// width is that of the rows without their places.
	width int
	// placed counts the rows that have been given a place.
	placed int64
}

func (p *pipeline) newDistinct(step *plan.Distinct, next operator) *distinct {
	d := &distinct{x: p.x, seen: p.x.newDeduper(p.withTag(step.Slots), p.x.costOf(step)), out: p.newOutlet(next), width: p.layout.Width()}
	p.onReset(d.seen.reset)
	return d
}

func (d *distinct) push(b column.Batch, last bool) error {
	if d.seen.overflow != nil && b.Rows > 0 {
		b = withColumns(b, d.places(b.Rows))
	}
	if err := d.seen.pass(b, d.out.send); err != nil || !last {
		return err
	}
	if err := d.finish(); err != nil {
		return err
	}
	return d.out.end(true)
}

func (d *distinct) places(rows int) column.Column {
	var places column.Builder
	for row := 0; row < rows && d.x.hasSorted; row++ {
		d.placed++
		places.Append(xsd.NewInteger(d.placed).Term())
	}
	return places.Column()
}

func (d *distinct) finish() error {
	send := func(b column.Batch) error {
		b.Columns = b.Columns[:len(b.Columns)-1]
		return d.out.send(b)
	}
	if d.placed == 0 {
		return d.seen.finish(send)
	}
	d.placed = 0
	byPlace := d.x.newSorter([]int{d.width}, []bool{false}, 0, nil)
	defer byPlace.reset()
	d.x.took(PathSortedAgain, d.seen.cost)
	if err := d.seen.finish(byPlace.add); err != nil {
		return err
	}
	return byPlace.finish(send)
}

type slice struct {
	step     *plan.Slice
	pipeline *pipeline
	next     operator
	// seen counts the rows of each seed. It is empty between inputs.
	seen []int64
}

func (s *slice) push(b column.Batch, last bool) error {
	s.seen = lengthened(s.seen, s.pipeline.seeds.Rows)
	limited, end := s.step.Limit != syntax.NoLimit, s.step.Offset+s.step.Limit
	kept := b.Where(func(row int) bool {
		seen := &s.seen[s.pipeline.seedNumber(b, row)]
		*seen++
		return *seen > s.step.Offset && (!limited || *seen <= end)
	})
	// Numbered seeds are not stopped, since each has a limit of its own.
	full := limited && s.pipeline.tag == plan.NoSlot && s.seen[0] >= end
	if last {
		s.seen = s.seen[:0]
	}
	if err := s.next.push(kept, last || full); err != nil || !full {
		return err
	}
	return &s.pipeline.stop
}
