package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

type values struct {
	step  *plan.Values
	table *table
	out   *outlet
}

func (p *pipeline) newValues(step *plan.Values, next operator) *values {
	v := &values{step: step, out: p.newOutlet(next)}
	p.x.atEnd(func() { v.table.release() })
	return v
}

// batchOfRows takes rows of terms, and for each column its place in them, or -1.
func batchOfRows(rows [][]rdf.Term, places []int) column.Batch {
	b := column.Batch{Rows: len(rows), Columns: make([]column.Column, len(places))}
	var terms column.Builder
	for i, place := range places {
		if place < 0 {
			continue
		}
		terms.Grow(len(rows))
		for _, row := range rows {
			terms.Append(row[place])
		}
		b.Columns[i] = terms.Column()
	}
	return b
}

func (v *values) push(b column.Batch, last bool) error {
	if v.table == nil {
		v.table = v.out.x.newTable(0)
		if err := v.table.store(batchOfRows(v.step.Rows, upTo[int](len(v.step.Slots)))); err != nil {
			return err
		}
	}
	if err := v.table.join(v.out, b, v.step.Slots); err != nil {
		return err
	}
	return v.out.end(last)
}

// join runs its right side apart, into a hashJoin: once, or for each batch's seeds.
type join struct {
	pipeline *pipeline
	step     *plan.Join
	right    *pipeline
	out      *outlet
	// inner and outer are the slots of the right side's columns on either side. With seeds, the first
	// column is their number, which the left rows carry in a column after their own.
	inner, outer []plan.Slot
	// seededFrom and seededTo are the slots of the seeds on either side.
	seededFrom, seededTo []plan.Slot
	hash                 *hashJoin
}

func (p *pipeline) newJoin(step *plan.Join, next operator) (operator, error) {
	j := &join{pipeline: p, step: step, out: p.newOutlet(next)}
	for _, link := range step.Seeds {
		j.seededFrom, j.seededTo = append(j.seededFrom, link.Outer), append(j.seededTo, link.Inner)
	}
	if j.isSeeded() {
		j.inner, j.outer = []plan.Slot{step.Tag}, []plan.Slot{p.layout.Width()}
	}
	for _, link := range step.Outputs {
		j.inner, j.outer = append(j.inner, link.Inner), append(j.outer, link.Outer)
	}
	p.onReset(func() { j.hash.dropLeft() })
	p.x.atEnd(j.dropRight)
	var err error
	j.right, err = p.x.newPipeline(step.Right, step.Tag, j.isSeeded(), j.collect)
	if j.isSeeded() {
		return p.gather(j), err
	}
	return j, err
}

func (j *join) isSeeded() bool { return len(j.step.Seeds) > 0 }

func (j *join) streams() bool { return j.step.First && !j.isSeeded() }

func (j *join) collect(b column.Batch) error {
	outputs := b.Project(j.inner)
	if !j.streams() {
		return j.hash.build(outputs)
	}
	rows := j.pipeline.unboundRows(b.Rows)
	rows.Weights = b.Weights
	return j.out.send(bind(rows, j.outer, outputs.Columns))
}

func (j *join) push(b column.Batch, last bool) error {
	var err error
	switch {
	case b.Rows == 0:
	case j.streams():
		err = j.right.runOnce()
	case j.isSeeded():
		err = j.joinSeeded(b, last)
	default:
		err = j.joinWhole(b)
	}
	if err == nil && last && j.hash != nil {
		err = j.hash.finish()
	}
	if err != nil {
		return err
	}
	return j.out.end(last)
}

func (j *join) startRight(out *outlet) {
	x := j.pipeline.x
	j.hash = &hashJoin{
		x: x, cost: x.costOf(j.step), out: out, slots: j.outer, table: x.newTable(1),
		minus: j.step.Minus, firstShared: len(j.outer) - len(j.step.Outputs),
	}
}

func (j *join) dropRight() {
	j.hash.release()
	j.hash = nil
}

func (j *join) joinWhole(b column.Batch) error {
	if j.hash == nil {
		j.startRight(j.out)
		if err := j.right.runOnce(); err != nil {
			return err
		}
	}
	return j.hash.probe(b)
}

func (j *join) joinSeeded(b column.Batch, last bool) error {
	j.startRight(j.pipeline.newOutlet(sink(func(joined column.Batch) error {
		joined.Columns = joined.Columns[:len(b.Columns)]
		return j.out.send(joined)
	})))
	defer j.dropRight()
	seeds, numbers := j.right.seedsFor(b, j.seededFrom, j.seededTo)
	if err := j.pipeline.x.nested(last, func() error { return j.right.run(seeds) }); err != nil {
		return err
	}
	if err := j.hash.probe(withColumns(b, tags(seeds.Rows).Take(numbers))); err != nil {
		return err
	}
	return j.hash.finish()
}
