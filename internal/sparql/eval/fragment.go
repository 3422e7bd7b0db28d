package eval

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// fragment has the holders run a part of the query. Its input is the one empty row.
type fragment struct {
	pipeline *pipeline
	step     *plan.Fragment
	out      *outlet
}

func (p *pipeline) newFragment(step *plan.Fragment, next operator) *fragment {
	return &fragment{pipeline: p, step: step, out: p.newOutlet(next)}
}

func (f *fragment) push(b column.Batch, last bool) error {
	if b.Rows == 0 {
		return f.out.end(last)
	}
	f.pipeline.x.took(PathFragment, nil)
	read := f.pipeline.fragmentRows(f.step, nil, f.pipeline.x.costOf(f.step))
	err := read(func(found column.Batch) error {
		rows := f.pipeline.unboundRows(found.Rows)
		rows.Weights = found.Weights
		return f.out.send(bind(rows, f.step.Slots, found.Columns))
	})
	if err != nil {
		return err
	}
	return f.out.end(last)
}

// fragmentRows is the feed of a fragment's rows, in its own columns. subjects is as in a source.FragmentRequest.
func (p *pipeline) fragmentRows(step *plan.Fragment, subjects []rdf.Term, c *cost) feed {
	return func(each sink) error {
		req := source.FragmentRequest{Fragment: step.Fragment, Subjects: subjects, Account: p.x.config.Account, Stats: c.stats()}
		cursor := source.FragmentsOf(p.x.config.Source).RunFragment(req)
		defer cursor.Close()
		firstRead := p.x.newBuffer()
		if err := firstRead.Resize(p.x.ctx, firstReadBytes(step)); err != nil {
			return err
		}
		for {
			rows, err := cursor.Next(p.x.ctx)
			firstRead.Release()
			switch {
			case err != nil || rows.Rows == 0:
				return err
			case step.Weighted || rows.Weights == nil:
				err = each(rows)
			default:
				err = p.repeatRows(rows, each)
			}
			if err != nil {
				return err
			}
		}
	}
}

// repeatRows passes each row on once for each solution that it stands for.
func (p *pipeline) repeatRows(rows column.Batch, each sink) error {
	var picked []int32
	times := rows.Weights
	rows.Weights = nil
	for row, n := range times {
		for range n {
			picked = append(picked, int32(row))
			if len(picked) < p.fullBatch {
				continue
			}
			if err := cmp.Or(p.x.ctx.Err(), each(rows.Take(picked))); err != nil {
				return err
			}
			picked = picked[:0]
		}
	}
	return each.push(rows.Take(picked), false)
}

// probe joins each batch with the rows that a fragment has for its subjects.
type probe struct {
	pipeline *pipeline
	step     *plan.Probe
	out      *outlet
}

func (p *pipeline) newProbe(step *plan.Probe, next operator) *probe {
	return &probe{pipeline: p, step: step, out: p.newOutlet(next)}
}

func (p *probe) push(b column.Batch, last bool) error {
	if b.Rows > 0 {
		if err := p.join(b); err != nil {
			return err
		}
	}
	return p.out.end(last)
}

func (p *probe) join(left column.Batch) error {
	x, at := p.pipeline.x, slices.Index(p.step.Slots, p.step.Subject)
	x.took(PathProbe, nil)
	bySubject, err := x.newIndex(left.Project([]plan.Slot{p.step.Subject}))
	if err != nil {
		return err
	}
	keys, subjects := bySubject.keys.Column(0), make([]rdf.Term, 0, bySubject.keys.Len())
	for number := range bySubject.keys.Len() {
		if term := keys.Term(number); isResource(term) {
			subjects = append(subjects, term)
		}
	}
	if len(subjects) == 0 {
		return nil
	}
	j := joiner{out: p.out, left: left, slots: openSlots(p.step.Slots, 1<<at)}
	return p.pipeline.fragmentRows(p.step.Fragment, subjects, x.costOf(p.step))(func(right column.Batch) error {
		j.right = right
		for match, number := range bySubject.keys.Find(right.Project([]int{at})) {
			for _, row := range bySubject.rowsOf(number) {
				if err := j.add(row, int32(match)); err != nil {
					return err
				}
			}
		}
		return j.flush()
	})
}
