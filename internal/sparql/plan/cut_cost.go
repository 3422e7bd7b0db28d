package plan

import (
	"fmt"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// This file guesses what fragments cost, in the units of cost.go.
const (
	// passCost is that of each quad in the store, for a fragment by subject, which visits all its segments.
	passCost = 0.012
	// matchCost is that of a quad that a pattern of a fragment matches, and testCost that of testing a solution.
	matchCost, testCost = 0.06, 0.4
	// propertyCost is that of a quad with the predicate of a pattern, in the ordering by subject.
	propertyCost = 0.03
	// cellCost is that of a term in a row that a fragment yields.
	cellCost = 0.5
	// startCost is that of the first page of a fragment by subject.
	startCost = 8192
	// leastCutCost is that of the cheapest plan for which fragments are considered.
	leastCutCost = 2048
	// pieceQuads is about how many quads a holder takes at a time.
	pieceQuads = 8192
	// filterShare is the part of the solutions that a filter is taken to keep.
	filterShare = 0.5
)

// sendCost returns that of a row of a fragment.
func sendCost(columns int) float64 { return cellCost * (0.5 + float64(columns)) }

// sizeOf asks for an estimate that the planner did not know it would need.
func (p *planner) sizeOf(req source.Request) source.Size {
	req.Stats = p.Stats
	sizes, err := p.Source.Estimate(p.ctx, []source.Request{req})
	if err != nil {
		panic(abort{fmt.Errorf("estimating the patterns' sizes: %w", err)})
	}
	return sizes[0]
}

// storeQuads guesses the quads of all graphs.
func (p *planner) storeQuads() float64 {
	if p.quads == 0 {
		p.quads = max(1, p.sizeOf(source.Request{Triples: []source.Triple{{}}}).Quads)
	}
	return float64(p.quads)
}

// isWorthCutting reports whether a group is dear enough to think about, once it is known how its subjects' properties go together.
func (b *builder) isWorthCutting(g *group, subjects []Slot) bool {
	most := 0.0
	eachTriple(g, func(t *triple) {
		if t.scan.Sized {
			most = max(most, t.size())
		}
	})
	if most*SeekCost < leastCutCost || b.groupCost(g) < leastCutCost {
		return false
	}
	b.storeQuads() // look-ups are now weighed by the shards that they visit
	for _, subject := range subjects {
		b.sampleStar(g.stages[0].operands, subject)
	}
	return true
}

// eachTriple visits the triple patterns that a fragment could take from an operand.
func eachTriple(op operand, visit func(*triple)) {
	switch op := op.(type) {
	case *triple:
		visit(op)
	case *union:
		for _, branch := range op.branches {
			eachTriple(branch, visit)
		}
	case *group:
		for _, s := range op.stages {
			for _, inner := range s.operands {
				eachTriple(inner, visit)
			}
		}
		for _, nested := range op.nested() {
			eachTriple(nested, visit)
		}
	}
}

// nested returns the patterns of a group's OPTIONAL, MINUS and EXISTS.
func (g *group) nested() (groups []*group) {
	expressions := slices.Clone(g.filters)
	for _, s := range g.stages {
		switch {
		case s.optional != nil:
			groups = append(groups, s.optional)
		case s.minus != nil:
			groups = append(groups, s.minus)
		case s.bind != nil:
			expressions = append(expressions, s.bind)
		}
	}
	for _, e := range expressions {
		for _, test := range e.tests {
			groups = append(groups, test.pattern)
		}
	}
	return groups
}

// subjectScanCost returns that of matching a pattern in the ordering by subject, which has all of its predicate to go through.
func (t *triple) subjectScanCost() float64 {
	all := max(t.size(), float64(t.population.Quads))
	if len(t.scan.Objects) > 0 {
		// A range does not narrow that ordering, so a filter has to drop the others.
		return (propertyCost + testCost) * all
	}
	return propertyCost * all
}

func (b *builder) weighCutOut(c *cutOut) {
	c.rows = c.group.forecast(set{}, nil)
	if b.Cutting == CutAlways {
		return
	}
	quads := b.storeQuads()
	c.storeQuads, c.passCost = quads, quads*passCost
	eachTriple(c.group, func(t *triple) { c.passCost += t.subjectScanCost() })
	for _, f := range c.group.filters {
		if len(f.tests) == 0 {
			c.rowsCost, c.rows.rows = c.rowsCost+c.rows.rows*testCost, c.rows.rows*filterShare
		}
	}
	// Each piece merges the solutions that look alike.
	c.rows.rows = max(1, min(c.rows.rows, c.rows.spread.keys(c.rows.rows, c.step.Slots...)*math.Ceil(quads/pieceQuads)))
	c.rowsCost += c.rows.rows * sendCost(len(c.step.Slots))
	c.step.Estimate = int64(min(c.rows.rows, manyRows*manyRows))
}

// wholeCost returns that of reading all the rows, and joinedCost that of also putting them into a table.
func (c *cutOut) wholeCost() float64 { return CallCost + c.passCost + c.rowsCost }

func (c *cutOut) joinedCost() float64 {
	return c.wholeCost() + c.rows.rows*tableCost + largeTableCost(c.rows.rows)
}

// probedCost returns that of reading the rows of so many subjects.
func (c *cutOut) probedCost(keys float64) float64 {
	return probingCost(c.passCost, keys, c.storeQuads) + c.rowsCost*min(1, keys/max(1, c.rows.spread.of(c.subject)))
}

// costAfter returns that of joining the operand with a partial order.
func (c *cutOut) costAfter(p *partial) float64 {
	keys := p.spread.keys(p.rows, c.subject)
	switch {
	case p.before == nil && p.bound.empty():
		return c.wholeCost()
	case p.bound.has(c.subject) && keys >= leastProbeKeys && c.mayWait:
		return min(c.joinedCost(), c.probedCost(keys))
	}
	return c.joinedCost()
}

// groupCost guesses what joining the rows so far with all of a group would take.
func (b *builder) groupCost(g *group) float64 {
	equalities := (&groupBuilder{builder: b, pending: g.filters}).equalities(g.stages[0].operands)
	joined := &partial{forecast: b.forecast(), bound: equated(b.maybe, equalities), storeQuads: float64(b.quads)}
	for _, s := range g.stages[:min(len(g.stages), window)] {
		joined = b.search(s.operands[:min(len(s.operands), window)], joined, equalities)
		joined = &partial{forecast: joined.forecast, bound: joined.bound, cost: joined.cost, storeQuads: joined.storeQuads}
	}
	cost, nested := joined.cost+joined.rows*testCost*float64(len(g.filters)), g.nested()
	for _, inner := range nested[:min(len(nested), window)] {
		cost += b.cost(inner, joined.forecast, joined.bound)
	}
	if b.wanted == 0 || !b.unit {
		return cost
	}
	// A LIMIT ends look-ups early, and a fragment too unless it goes into a table.
	share, operands := min(1, float64(b.wanted)/joined.rows), g.stages[0].operands
	switch at := slices.IndexFunc(operands, func(op operand) bool { _, isCut := op.(*cutOut); return isCut }); {
	case at < 0:
		return cost * share
	case len(operands) == 1:
		return min(cost, startCost+cost*share)
	}
	return cost
}
