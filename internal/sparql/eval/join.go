package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

type values struct {
	slots []plan.Slot
	table *table
	out   *buffer
}

func (p *pipeline) newValues(step *plan.Values, next operator) *values {
	v := &values{slots: step.Slots, table: p.x.newTable(len(step.Slots)), out: p.newBuffer(next)}
	for _, row := range step.Rows {
		v.table.add(row)
	}
	return v
}

func (v *values) push(rows []Row, last bool) error {
	if err := v.table.joinAll(v.out, rows, v.slots); err != nil {
		return err
	}
	return v.out.end(last)
}

// join runs its right side apart, into a table: once, or for each batch's seeds.
type join struct {
	x     *Execution
	step  *plan.Join
	right *pipeline
	out   *buffer
	// inner and outer are the slots of the table's columns on either side. With
	// seeds, the first column is their number, which has no outer slot.
	inner, outer []plan.Slot
	seeder       *seeder
	table        *table
	tuple        []rdf.Term
}

func (p *pipeline) newJoin(step *plan.Join, next operator) (operator, error) {
	j := &join{x: p.x, step: step, out: p.newBuffer(next)}
	if len(step.Seeds) > 0 {
		j.seeder = &seeder{tag: step.Tag, width: step.Right.Layout.Width()}
		p.x.recyclers = append(p.x.recyclers, j.seeder)
		for _, link := range step.Seeds {
			j.seeder.from, j.seeder.to = append(j.seeder.from, link.Outer), append(j.seeder.to, link.Inner)
		}
		j.inner, j.outer = []plan.Slot{step.Tag}, []plan.Slot{plan.NoSlot}
	}
	for _, link := range step.Outputs {
		j.inner, j.outer = append(j.inner, link.Inner), append(j.outer, link.Outer)
	}
	var err error
	j.right, err = p.x.newPipeline(step.Right, step.Tag, j.collect)
	if j.seeder != nil {
		return p.gather(j), err
	}
	return j, err
}

func (j *join) streams() bool { return j.step.First && j.seeder == nil }

func (j *join) collect(rows []Row) error {
	var empty Row
	if j.streams() {
		empty = make(Row, j.out.width)
	}
	for _, row := range rows {
		var err error
		j.tuple = pick(j.tuple[:0], row, j.inner)
		if j.streams() {
			err = j.out.join(empty, j.outer, j.tuple)
		} else {
			err = j.table.store(j.tuple)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *join) push(rows []Row, last bool) error {
	var err error
	switch {
	case len(rows) == 0:
	case j.streams():
		err, rows = j.right.runOnce(), nil
	case j.seeder != nil:
		j.table = j.x.newTable(len(j.inner))
		defer j.dropTable()
		err = j.right.run(j.seeder.seedsFor(rows))
	case j.table == nil:
		j.table = j.x.newTable(len(j.inner))
		err = j.right.runOnce()
	}
	for i := 0; i < len(rows) && err == nil; i++ {
		if j.seeder == nil {
			j.tuple = pick(j.tuple[:0], rows[i], j.outer)
		} else {
			j.tuple = pick(append(j.tuple[:0], tagOf(j.seeder.numbers[i])), rows[i], j.outer[1:])
		}
		if j.step.Minus {
			err = j.subtract(rows[i])
		} else {
			err = j.table.join(j.out, rows[i], j.tuple, j.outer)
		}
	}
	if err != nil {
		return err
	}
	return j.out.end(last)
}

func (j *join) dropTable() {
	j.table.release()
	j.table = nil
}

// subtract keeps the row, whose terms are in j.tuple, unless a right row removes it.
func (j *join) subtract(row Row) error {
	firstOutput := len(j.tuple) - len(j.step.Outputs)
	i, nexts, err := j.table.candidates(j.tuple)
	for ; i >= 0 && err == nil; i = nexts[i] {
		if overlapAndAgree(j.tuple[firstOutput:], j.table.tuple(i)[firstOutput:]) {
			return nil
		}
		err = j.x.tick()
	}
	if err != nil {
		return err
	}
	return j.out.add(row)
}

func overlapAndAgree(a, b []rdf.Term) (overlap bool) {
	for i, term := range a {
		if term != "" && b[i] != "" {
			if term != b[i] {
				return false
			}
			overlap = true
		}
	}
	return overlap
}
