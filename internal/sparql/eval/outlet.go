package eval

import "github.com/triplemesh/triplemesh/internal/sparql/column"

// outlet is where an operator passes its rows on. It cuts them into batches, and notices a cancelled context.
type outlet struct {
	x    *Execution
	next operator
	// size is that of the next batch. It starts small under a LIMIT, and grows to fullSize.
	size, fullSize int
}

func (p *pipeline) newOutlet(next operator) *outlet {
	return &outlet{x: p.x, next: next, size: p.firstBatch, fullSize: p.fullBatch}
}

// send passes on rows that do not end the input.
func (o *outlet) send(b column.Batch) error { return o.push(b, false) }

// end finishes an operator's push.
func (o *outlet) end(last bool) error { return o.push(column.Batch{}, last) }

func (o *outlet) push(b column.Batch, last bool) error {
	if b.Rows == 0 && last {
		return o.next.push(b, true)
	}
	for from := 0; from < b.Rows; {
		if err := o.x.ctx.Err(); err != nil {
			return err
		}
		to := min(from+o.size, b.Rows)
		if 2*(to-from) >= o.size {
			o.size = min(4*o.size, o.fullSize)
		}
		if err := o.next.push(b.Slice(from, to), last && to == b.Rows); err != nil {
			return err
		}
		from = to
	}
	return nil
}
