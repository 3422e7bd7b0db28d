package eval

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Once look-ups have cost firstDoubt, and again at each doubtGrowth times that, a join
// spends up to 1/doubtShare as much on finding out whether its patterns are smaller than estimated.
const (
	firstDoubt  = 1 << 18
	doubtGrowth = 2
	doubtShare  = 8
)

// sizer keeps the sizes of a join's patterns good enough to choose its method by. An estimate that is far
// too high would keep look-ups going for any number of rows, so it is checked against a count that
// stops early. One that is too low shows when a table is given up, and is raised then.
type sizer struct {
	x     *Execution
	scans []*plan.Scan
	cost  *cost
	// doubtAt is what look-ups must have cost for the next check.
	doubtAt float64
}

func (x *Execution) newSizer(c *cost, scans ...*plan.Scan) sizer {
	return sizer{x: x, scans: scans, cost: c, doubtAt: float64(x.scaled(firstDoubt))}
}

// update takes what the join's look-ups have cost so far.
func (s *sizer) update(spent float64) error {
	if err := s.estimate(); err != nil || spent < s.doubtAt {
		return err
	}
	s.doubtAt = doubtGrowth * spent
	for _, scan := range s.scans {
		if err := s.recount(scan, 1+int64(spent)/doubtShare/int64(len(s.scans))); err != nil {
			return err
		}
	}
	return nil
}

// leastVisitingKeys is the fewest look-ups by subject whose cost is worth asking for the store's size.
const leastVisitingKeys = 256

// visitsCost returns what so many look-ups by subject pay for the shards that they visit.
func (s *sizer) visitsCost(keys float64) (float64, error) {
	x := s.x
	if keys < float64(x.scaled(leastVisitingKeys)) || x.config.Strategy != Auto {
		return 0, nil
	}
	if x.storeQuads == 0 {
		sizes, err := x.config.Source.Estimate(x.ctx, []source.Request{{Triples: []source.Triple{{}}, Stats: s.cost.stats()}})
		if err != nil {
			return 0, fmt.Errorf("estimating the store's size: %w", err)
		}
		x.storeQuads = max(1, sizes[0].Quads)
	}
	return plan.VisitsCost(keys, float64(x.storeQuads)), nil
}

// estimate gives sizes to patterns that the planner had no need to ask about.
func (s *sizer) estimate() error {
	if s.scans[0].Sized {
		return nil
	}
	var requests []source.Request
	for _, scan := range s.scans {
		req := scan.Request()
		req.Stats = s.cost.stats()
		requests = append(requests, req)
	}
	sizes, err := s.x.config.Source.Estimate(s.x.ctx, requests)
	if err != nil {
		return fmt.Errorf("estimating a pattern's size: %w", err)
	}
	for i, scan := range s.scans {
		scan.SetSize(sizes[i])
	}
	return nil
}

// recount corrects the size of a pattern that is thought to have more than so many quads, if it has fewer.
func (s *sizer) recount(scan *plan.Scan, most int64) error {
	req := scan.Request()
	if scan.Size.Quads <= most || len(req.Triples) == 0 {
		return nil
	}
	// A size is what the holders read, whatever they then drop.
	req.Merge, req.Offset, req.Limit, req.Stats = false, 0, most, s.cost.stats()
	quads, err := source.CountAnySpelling(s.x.ctx, s.x.config.Source, req)
	if err != nil {
		return fmt.Errorf("checking a pattern's size: %w", err)
	}
	if quads < most {
		s.x.took(PathRecount, s.cost)
		scan.Size.Quads, scan.Size.Long = quads, min(scan.Size.Long, quads)
	}
	return nil
}
