package eval

import (
	"math"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// Strategy says how joins are carried out.
type Strategy int

// The join strategies.
const (
	// Auto starts with look-ups, and changes over when reading the whole right side is cheaper.
	Auto Strategy = iota
	// Bind looks up the right side for each batch of left rows.
	Bind
	// Hash reads the right side once, into a table.
	Hash
	// Merge walks two sides that are sorted alike.
	Merge
)

// Costs are as in package plan.
const (
	// trivialCost is spent on look-ups without thought of anything else.
	trivialCost = 4 * plan.CallCost
	// maxQuadsPerKey is the size of a pattern, for each key of the rows, beyond which the rows make the better table.
	maxQuadsPerKey = 2
	// maxForesight bounds the look-ups that are expected on the planner's word, as a multiple of those seen.
	maxForesight = 16
	// minTableRows is the smallest batch for which a table is thought of before its keys are counted.
	minTableRows = 512
)

// gatherFor is gather, with wide batches if the rows look too many for one batch and yet far fewer
// than the pattern's quads. The rows are then the table, which is the smaller of the two.
func (p *pipeline) gatherFor(s *scan) operator {
	g := p.gather(s)
	keys, size := s.step.LookUps, s.step.Size
	if !p.limited && keys > int64(p.fullBatch) && keys <= int64(p.wideBatch) && size.Quads > maxQuadsPerKey*keys &&
		plan.SiftCost(size, float64(keys)) < float64(keys*plan.SeekCost) {
		g.widen(p)
		s.fullBatch = p.wideBatch
		p.x.took(PathWideBatch, nil)
	}
	return g
}

// expected guesses how many more look-ups will follow those seen. It goes by the
// plan only while batches come full and no LIMIT is likely to end them.
func (p *pipeline) expected(step *plan.Scan, rows, fullBatch int, seen int64, last bool) int64 {
	fed := p.x.feeding > 0
	if p.limited || !fed && (2*rows < fullBatch || last && rows < fullBatch) {
		return 0
	}
	ahead := max(0, min(step.LookUps, maxForesight*seen)-seen)
	if !last || fed {
		// Whatever the plan says, there is more.
		return max(ahead, seen/2)
	}
	return ahead
}

// way is how a batch is joined.
type way int

const (
	byLookUps way = iota
	bySifting
	byMerging
	byTable
)

// tableIfSmaller builds the table, without a look at the rows' keys, if it costs no more than indexing the rows would.
func (s *scan) tableIfSmaller(bound uint64, rows int, last bool) error {
	if s.x.config.Strategy != Auto || rows < s.x.scaled(minTableRows) || s.pipeline.limited {
		return nil
	}
	if err := s.sizer.update(0); err != nil {
		return err
	}
	all := int64(rows) + min(s.pipeline.expected(s.step, rows, s.fullBatch, int64(rows), last), 2*int64(rows))
	indexing := plan.TableCost(source.Size{Quads: all + all/4})
	if plan.TableCost(s.step.Size) > indexing {
		return nil
	}
	s.x.took(PathTableAtOnce, nil)
	return s.buildTable(bound, indexing)
}

// choose picks the way for the batch, given how many look-ups are expected after
// it. saving is what all the batches would cost without a merge or a table.
func (s *scan) choose(rows keyedRows, mergeable bool, ahead int64) (_ way, saving float64, err error) {
	bound, keys, before := rows.bound, float64(rows.keys.Len()), s.spent
	cost := plan.CallCost + keys*float64(s.step.SeekCost(bound&subjectBound != 0 || s.step.S.Term != ""))
	if bound&subjectBound != 0 && s.step.O.Term == "" {
		visits, err := s.sizer.visitsCost(keys)
		if err != nil {
			return byLookUps, 0, err
		}
		cost += visits
	}
	s.spent += cost
	switch strategy := s.x.config.Strategy; {
	case strategy == Bind, bound == 0 && before == 0, strategy == Auto && s.spent < float64(s.x.scaled(trivialCost)):
		return byLookUps, 0, nil
	case strategy != Auto && before == 0:
		return bySifting, 0, nil
	case strategy != Auto:
		return byTable, math.Inf(1), nil
	}
	if err := s.sizer.update(before); err != nil {
		return byLookUps, 0, err
	}
	size, chosen := s.step.Size, byLookUps
	if sifting := plan.SiftCost(size, keys); bound != 0 && sifting < cost {
		chosen, cost, s.spent = bySifting, sifting, before+sifting
	}
	saving = s.spent + cost*float64(ahead)/keys
	switch {
	case mergeable && saving >= plan.ReadCost(size):
		return byMerging, saving, nil
	case saving >= plan.TableCost(size) && (ahead > 0 || before > cost):
		return byTable, saving, nil
	}
	return chosen, saving, nil
}
