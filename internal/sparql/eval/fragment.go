package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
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
	if b.Rows > 0 {
		if err := f.run(); err != nil {
			return err
		}
	}
	return f.out.end(last)
}

func (f *fragment) run() error {
	x := f.pipeline.x
	x.took(PathFragment, nil)
	req := source.FragmentRequest{Fragment: f.step.Fragment, Account: x.config.Account, Stats: x.costOf(f.step).stats()}
	cursor := source.FragmentsOf(x.config.Source).RunFragment(req)
	defer cursor.Close()
	firstRead := x.newBuffer()
	if err := firstRead.Resize(x.ctx, f.firstReadBytes()); err != nil {
		return err
	}
	for {
		found, err := cursor.Next(x.ctx)
		firstRead.Release()
		if err != nil || found.Rows == 0 {
			return err
		}
		rows := f.pipeline.unboundRows(found.Rows)
		for i, slot := range f.step.Slots {
			rows.Columns[slot] = found.Columns[i]
		}
		if f.step.Weighted || found.Weights == nil {
			rows.Weights = found.Weights
			err = f.out.send(rows)
		} else {
			err = f.sendRepeated(rows, found.Weights)
		}
		if err != nil {
			return err
		}
	}
}

// sendRepeated passes each row on so many times.
func (f *fragment) sendRepeated(rows column.Batch, times []int64) error {
	var picked []int32
	for row, n := range times {
		for range n {
			picked = append(picked, int32(row))
			if len(picked) < f.out.size {
				continue
			}
			if err := f.out.send(rows.Take(picked)); err != nil {
				return err
			}
			picked = picked[:0]
		}
	}
	return f.out.send(rows.Take(picked))
}
