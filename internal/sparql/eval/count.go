package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
)

// count has the holders count a pattern, and adds up their parts. Its input is the one empty row.
type count struct {
	x    *Execution
	step *plan.Count
	out  *outlet
}

func (p *pipeline) newCount(step *plan.Count, next operator) *count {
	return &count{x: p.x, step: step, out: p.newOutlet(next)}
}

func (c *count) push(b column.Batch, last bool) error {
	if b.Rows > 0 {
		if err := c.count(b); err != nil {
			return err
		}
	}
	return c.out.end(last)
}

func (c *count) count(input column.Batch) error {
	req := c.step.Scan.Request()
	req.Stats, req.SkipRepeats = c.x.costOf(c.step).stats(), len(c.step.Into) == 0
	var position uint64
	var keys []int
	var slots []plan.Slot
	if c.step.Key != plan.NoSlot {
		position, keys, slots = 1<<c.step.By, []int{int(c.step.By)}, []plan.Slot{c.step.Key}
	}
	groups := c.x.newGrouper(keys, make([]aggregation, len(c.step.Into)), c.x.costOf(c.step), 0)
	defer groups.reset()
	if len(keys) == 0 {
		groups.start(column.Batch{Rows: 1})
	}
	if err := c.x.counted(req, position)(groups.add); err != nil {
		return err
	}
	slots = append(slots, c.step.Into...)
	return groups.finish(func(counts column.Batch) error { return c.out.sendProduct(input, counts, slots) })
}
