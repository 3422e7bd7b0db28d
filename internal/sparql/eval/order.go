package eval

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// order is ORDER BY.
type order struct {
	pipeline *pipeline
	// The sorter is given the columns in kept, and then one for each of the keys that are not among those.
	kept     []plan.Slot
	computed []*formula
	pieces   piecewise
	sorter   *sorter
	out      *outlet
}

func (p *pipeline) newOrder(step *plan.Order, next operator) (operator, error) {
	o := &order{pipeline: p, kept: p.withTag(step.Keep), out: p.newOutlet(next)}
	var keys []int
	var descending []bool
	for _, key := range step.Keys {
		value, err := p.newFormula(key.Expr, false)
		if err != nil {
			return nil, err
		}
		place := slices.Index(o.kept, value.slot())
		if place < 0 {
			place, o.computed = len(o.kept)+len(o.computed), append(o.computed, value)
		}
		keys, descending = append(keys, place), append(descending, key.Descending)
	}
	o.pieces, o.sorter = p.x.newPiecewise(o.computed), p.x.newSorter(keys, descending, step.Top, p.x.costOf(step))
	p.onReset(o.sorter.reset)
	return o, nil
}

func (o *order) push(b column.Batch, last bool) error {
	if err := o.pieces.each(b, o.withKeys, o.sorter.add); err != nil || !last {
		return err
	}
	o.pipeline.x.hasSorted = true
	if err := o.sorter.finish(o.send); err != nil {
		return err
	}
	return o.out.end(true)
}

func (o *order) withKeys(b column.Batch, made *madeText) (column.Batch, error) {
	return withResults(b, o.kept, o.computed, made)
}

func (o *order) send(sorted column.Batch) error {
	rows := o.pipeline.unboundRows(sorted.Rows)
	for i, slot := range o.kept {
		rows.Columns[slot] = sorted.Columns[i]
	}
	return o.out.send(rows)
}
