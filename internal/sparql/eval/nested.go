package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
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
	out      *buffer
}

func (p *pipeline) newUnion(step *plan.Union, next operator) (operator, error) {
	u := &union{out: p.newBuffer(next), branches: make([]operator, len(step.Branches))}
	for i, steps := range slices.Backward(step.Branches) {
		var err error
		u.branches[i], err = p.chain(steps, sink(u.out.addAll))
		if err != nil {
			return nil, err
		}
	}
	return u, nil
}

func (u *union) push(rows []Row, last bool) error {
	for _, branch := range u.branches {
		if err := branch.push(rows, last); err != nil {
			return err
		}
	}
	return u.out.end(last)
}

type optional struct {
	tag     plan.Slot
	right   operator
	out     *buffer
	matched []bool
}

func (p *pipeline) newOptional(step *plan.Optional, next operator) (operator, error) {
	o := &optional{tag: step.Tag, out: p.newBuffer(next)}
	var err error
	o.right, err = p.chain(step.Right, sink(func(rows []Row) error {
		for _, row := range rows {
			o.matched[numberOf(row[o.tag])] = true
		}
		return o.out.addAll(rows)
	}))
	return p.gather(o), err
}

func (o *optional) push(rows []Row, last bool) error {
	if len(rows) == 0 {
		return o.out.end(last)
	}
	o.matched = resized(o.matched, len(rows))
	for i, row := range rows {
		row[o.tag] = tagOf(i)
	}
	if err := o.out.x.nested(last, func() error { return o.right.push(rows, true) }); err != nil {
		return err
	}
	unmatched := partition(rows, func(row Row) bool { return !o.matched[numberOf(row[o.tag])] })
	if err := o.out.addAll(rows[:unmatched]); err != nil {
		return err
	}
	return o.out.end(last)
}

type exists struct {
	step    *plan.Exists
	pattern *pipeline
	seeder  seeder
	next    operator
	found   []bool
	missing int
}

func (p *pipeline) newExists(step *plan.Exists, next operator) (operator, error) {
	e := &exists{step: step, next: next, seeder: seeder{from: step.Inputs, to: step.Inputs, tag: step.Tag, width: p.layout.Width()}}
	p.x.recyclers = append(p.x.recyclers, &e.seeder)
	var err error
	e.pattern, err = p.x.newPipeline(plan.Pipeline{Layout: p.layout, Steps: step.Pattern}, step.Tag, e.note)
	return p.gather(e), err
}

func (e *exists) note(rows []Row) error {
	for _, row := range rows {
		if number := numberOf(row[e.step.Tag]); !e.found[number] {
			e.found[number] = true
			e.missing--
		}
	}
	if e.missing == 0 {
		return &e.pattern.stop
	}
	return nil
}

func (e *exists) push(rows []Row, last bool) error {
	if len(rows) > 0 {
		seeds := e.seeder.seedsFor(rows)
		e.found, e.missing = resized(e.found, len(seeds)), len(seeds)
		if err := e.pattern.x.nested(last, func() error { return e.pattern.run(seeds) }); err != nil {
			return err
		}
	}
	for i, row := range rows {
		row[e.step.Into] = xsd.False
		if e.found[e.seeder.numbers[i]] {
			row[e.step.Into] = xsd.True
		}
	}
	return e.next.push(rows, last)
}
