package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// This file holds the operators that feed their input to steps of their own.

// nested runs a pattern on one batch. The pattern's input ends with each, so its scans learn from here whether more will follow.
func (x *Execution) nested(last bool, run func() error) error {
	if !last {
		x.feeding++
		defer func() { x.feeding-- }()
	}
	return run()
}

type union struct {
	branches []operator
	out      *outlet
}

func (p *pipeline) newUnion(step *plan.Union, next operator) (operator, error) {
	u := &union{out: p.newOutlet(next), branches: make([]operator, len(step.Branches))}
	for i, steps := range slices.Backward(step.Branches) {
		var err error
		u.branches[i], err = p.chain(steps, sink(u.out.send))
		if err != nil {
			return nil, err
		}
	}
	return u, nil
}

func (u *union) push(b column.Batch, last bool) error {
	for _, branch := range u.branches {
		if err := branch.push(b, last); err != nil {
			return err
		}
	}
	return u.out.end(last)
}

type optional struct {
	tag     plan.Slot
	right   operator
	out     *outlet
	matched []bool
}

func (p *pipeline) newOptional(step *plan.Optional, next operator) (operator, error) {
	o := &optional{tag: step.Tag, out: p.newOutlet(next)}
	repeated := p.repeated
	p.repeated = true
	var err error
	o.right, err = p.chain(step.Right, sink(o.note))
	p.repeated = repeated
	return p.gatherLike(o.right, o), err
}

func (o *optional) note(b column.Batch) error {
	for row := range b.Rows {
		o.matched[tagAt(b.Columns[o.tag], row)] = true
	}
	return o.out.send(b.With(o.tag, column.Column{}))
}

func (o *optional) push(b column.Batch, last bool) error {
	if b.Rows == 0 {
		return o.out.end(last)
	}
	o.matched = lengthened(o.matched[:0], b.Rows)
	if err := o.out.x.nested(last, func() error { return o.right.push(b.With(o.tag, tags(b.Rows)), true) }); err != nil {
		return err
	}
	return o.out.push(b.Where(func(row int) bool { return !o.matched[row] }), last)
}

// verdicts holds what an EXISTS can be.
var verdicts = column.Of(xsd.False, xsd.True)

type exists struct {
	step    *plan.Exists
	pattern *pipeline
	next    operator
	found   []bool
	missing int
}

func (p *pipeline) newExists(step *plan.Exists, next operator) (operator, error) {
	e := &exists{step: step, next: next}
	var err error
	e.pattern, err = p.x.newPipeline(plan.Pipeline{Layout: p.layout, Steps: step.Pattern}, step.Tag, true, e.note)
	return p.gatherLike(e.pattern.head, e), err
}

func (e *exists) note(b column.Batch) error {
	for row := range b.Rows {
		if number := tagAt(b.Columns[e.step.Tag], row); !e.found[number] {
			e.found[number] = true
			e.missing--
		}
	}
	if e.missing == 0 {
		return &e.pattern.stop
	}
	return nil
}

func (e *exists) push(b column.Batch, last bool) error {
	if b.Rows == 0 {
		return e.next.push(b, last)
	}
	seeds, numbers := e.pattern.seedsFor(b, e.step.Inputs, e.step.Inputs)
	e.found, e.missing = lengthened(e.found[:0], seeds.Rows), seeds.Rows
	if err := e.pattern.x.nested(last, func() error { return e.pattern.run(seeds) }); err != nil {
		return err
	}
	rows := make([]int32, b.Rows)
	for row, number := range numbers {
		if e.found[number] {
			rows[row] = 1
		}
	}
	return e.next.push(b.With(e.step.Into, verdicts.Take(rows)), last)
}
