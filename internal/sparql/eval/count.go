package eval

import (
	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// count has the holders count a pattern. Its input is the one empty row.
type count struct {
	x    *Execution
	step *plan.Count
	out  *buffer
}

func (p *pipeline) newCount(step *plan.Count, next operator) *count {
	return &count{x: p.x, step: step, out: p.newBuffer(next)}
}

func (c *count) push(rows []Row, last bool) error {
	for _, row := range rows {
		if err := c.count(row); err != nil {
			return err
		}
	}
	return c.out.end(last)
}

func (c *count) count(row Row) (err error) {
	req := c.step.Scan.Request()
	req.Stats, req.SkipRepeats = c.x.costOf(c.step).stats(), len(c.step.Into) == 0
	if c.step.Key == plan.NoSlot {
		var n int64
		if len(req.Triples) > 0 {
			n, err = c.x.config.Source.Count(c.x.ctx, req)
			if err != nil {
				return err
			}
		}
		return c.add(row, "", n)
	}
	held := c.x.newAccount()
	defer held.release()
	terms, counts, err := c.x.countBy(req, c.step.By, &held)
	for i := 0; i < len(counts) && err == nil; i++ {
		err = c.add(row, terms.terms[i], counts[i])
	}
	return err
}

func (c *count) add(from Row, key rdf.Term, n int64) error {
	row := c.out.draft(from)
	if c.step.Key != plan.NoSlot {
		row[c.step.Key] = key
	}
	for _, slot := range c.step.Into {
		row[slot] = xsd.NewInteger(n).Term()
	}
	return c.out.commit()
}

// countBy adds up the parts that Source.CountBy reports.
func (x *Execution) countBy(req source.Request, at source.Position, held *account) (keySet, []int64, error) {
	terms := newKeySet(1)
	if len(req.Triples) == 0 {
		return terms, nil, nil
	}
	var counts []int64
	err := x.config.Source.CountBy(x.ctx, req, at, func(term rdf.Term, n int64) error {
		if n == 0 {
			return nil
		}
		number, isNew, err := terms.keep([]rdf.Term{term}, held)
		if isNew {
			counts = append(counts, 0)
		}
		counts[number] += n
		return err
	})
	return terms, counts, err
}
