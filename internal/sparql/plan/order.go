package plan

import (
	"fmt"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// SeekCost is about how many quads of a long scan cost as much as one look-up.
const SeekCost = 6

const (
	// manyRows stands for the size of a pattern about which nothing is known.
	manyRows = 1e6
	// crossPenalty puts off an operand that shares no variable with those before it.
	crossPenalty = 100
	// maxExhaustive is the most operands for which each is tried as the first.
	maxExhaustive = 16
	// window is how many of the remaining operands are considered for each place.
	window = 64
)

const rdfType rdf.Term = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"

// domains guesses how many distinct terms each variable ranges over, from the
// sizes of the properties that it is the subject of.
type domains map[Slot]float64

// estimate asks the source, in one call, about the size of every pattern.
func (p *planner) estimate() {
	if !p.hasChoice() {
		return
	}
	var requests []source.Request
	var targets [][]*int64
	index := map[string]int{}
	ask := func(scan Scan, target *int64) {
		req := scan.Request()
		key := fingerprint(&scan)
		if len(req.Triples) == 0 {
			*target = 0
		} else if i, ok := index[key]; ok {
			targets[i] = append(targets[i], target)
		} else {
			index[key], req.Stats = len(requests), p.Stats
			requests, targets = append(requests, req), append(targets, []*int64{target})
		}
	}
	for _, t := range p.triples {
		ask(t.scan, &t.scan.Estimate)
		if s := t.scan; s.S.Term == "" && s.P.Term != "" && s.P.Term != rdfType {
			ask(Scan{P: s.P, Graph: s.Graph}, &t.population)
		}
	}
	if len(requests) == 0 {
		return
	}
	counts, err := p.Source.Estimate(p.ctx, requests)
	if err != nil {
		panic(abort{fmt.Errorf("estimating the patterns' sizes: %w", err)})
	}
	for i, count := range counts {
		for _, target := range targets[i] {
			*target = count
		}
	}
	for _, t := range p.triples {
		if known, ok := t.domains[t.scan.S.Slot]; t.population > 0 && (!ok || float64(t.population) < known) {
			t.domains[t.scan.S.Slot] = float64(t.population)
		}
	}
}

// fingerprint is equal for scans that make the same request.
func fingerprint(s *Scan) string {
	key := string(s.S.Term + "\x00" + s.P.Term + "\x00" + s.O.Term)
	if len(s.Objects) > 0 || s.SubjectPrefix != "" || len(s.Graph.Only) != 1 || s.Graph.Only[0] != "" {
		key += fmt.Sprint("\x00", s.Objects, s.SubjectPrefix, s.Graph.Graphs)
	}
	return key
}

// hasChoice is false without a join, and for patterns that all follow from
// constant subjects, which are best matched in that order whatever their sizes.
func (p *planner) hasChoice() bool {
	var reached set
	for _, t := range p.triples {
		if t.scan.S.Term == "" && !reached.has(t.scan.S.Slot) {
			return p.hasJoin || p.hasSubquery
		}
		reached = reached.union(t.certain)
	}
	return p.hasJoin && p.hasSubquery
}

func (t *triple) size() float64 {
	switch s := &t.scan; {
	case s.Estimate != Unknown:
		return max(float64(s.Estimate), 0.5)
	case s.S.Term != "" && s.P.Term != "":
		return 1
	case s.S.Term != "":
		return 30
	case s.O.Term != "":
		return manyRows / 100
	}
	return manyRows
}

func (t *triple) fanOut(bound set) float64 {
	s, size := &t.scan, t.size()
	subjects, ok := t.domains[s.S.Slot]
	if !ok {
		subjects = size
	}
	switch subject, object := bound.has(s.S.Slot), bound.has(s.O.Slot); {
	case object && (subject || s.S.Term != ""):
		return 0.1
	case subject && s.P.Term == "":
		return min(size, 20)
	case subject && (s.O.Term != "" || len(s.Objects) > 0):
		return min(max(size/subjects, 0.02), 0.9)
	case subject:
		return max(math.Sqrt(size/subjects), 1)
	case object:
		// Few properties have as many objects as subjects.
		objects := math.Sqrt(size * math.Sqrt(size))
		if known, ok := t.domains[s.O.Slot]; ok {
			objects = known
		}
		return max(size/objects, 1.2)
	case bound.has(s.P.Slot) || bound.has(s.Graph.Slot):
		return math.Sqrt(size)
	}
	return size
}

// fanOut guesses how many rows the operand yields for one that binds the given slots.
func fanOut(op operand, bound set) float64 {
	connected := op.variables().maybe.meets(bound)
	switch op := op.(type) {
	case *triple:
		return op.fanOut(bound)
	case *closure:
		switch start, end := isKnown(op.s, bound), isKnown(op.o, bound); {
		case start && end:
			return 0.95
		case start:
			return 10
		case end:
			return 100
		}
		return 100 * manyRows
	case *values:
		if connected {
			return 0.5
		}
		return float64(len(op.table.Rows))
	case *union:
		sum := 0.0
		for _, branch := range op.branches {
			sum += fanOut(branch, bound)
		}
		return sum
	case *graph:
		return fanOut(op.inner, bound)
	case *group:
		if len(op.stages[0].operands) == 0 {
			return 1
		}
		least := math.Inf(1)
		for _, inner := range op.stages[0].operands {
			least = min(least, fanOut(inner, bound))
		}
		return least
	case *subquery:
		if connected {
			return 1
		}
		return op.selection.size()
	}
	if connected {
		// A remote call is dear, so it comes after local patterns that narrow the rows.
		return 50
	}
	return manyRows / 100
}

// order returns the operands in the order to join them. It is greedy, but tries
// each operand as the first.
func (b *builder) order(operands []operand, equalities []Equate) []operand {
	var free, last []operand
	for _, op := range operands {
		if s, ok := op.(*service); ok && s.step.Endpoint.Term == "" {
			last = append(last, op)
		} else {
			free = append(free, op)
		}
	}
	if len(free) < 2 {
		return append(free, last...)
	}
	best, leastCost := b.greedy(slices.Clone(free), 0, equalities, math.Inf(1))
	if len(free) <= maxExhaustive {
		trial := make([]operand, len(free))
		for i, first := range free {
			trial[0] = first
			copy(trial[1:], free[:i])
			copy(trial[i+1:], free[i+1:])
			if order, cost := b.greedy(trial, 1, equalities, leastCost); cost < leastCost {
				best, trial, leastCost = order, best, cost
			}
		}
	}
	return append(best, last...)
}

// greedy orders all but the first few operands in place, and returns the cost.
// It gives up once that passes the limit.
func (b *builder) greedy(operands []operand, fixed int, equalities []Equate, limit float64) ([]operand, float64) {
	bound, rows, cost := b.maybe, b.rows, 0.0
	for i := 0; i < len(operands) && cost <= limit; i++ {
		b.checkContext()
		for _, e := range equalities {
			if bound.has(e.From) {
				bound = bound.with(e.To)
			}
		}
		if i >= fixed {
			at := i + cheapest(operands[i:min(len(operands), i+window)], bound)
			chosen := operands[at]
			copy(operands[i+1:at+1], operands[i:at])
			operands[i] = chosen
		}
		op := operands[i]
		lookUps := rows * SeekCost
		if t, ok := op.(*triple); ok {
			lookUps = min(lookUps, t.size()+rows)
		}
		rows = grown(rows, fanOut(op, bound))
		cost += lookUps + rows
		bound = bound.union(op.variables().maybe)
	}
	return operands, cost
}

// grown applies a fan-out, within limits that keep errors from compounding.
func grown(rows, fanOut float64) float64 { return min(max(rows*fanOut, 1), 1e30) }

func cheapest(operands []operand, bound set) int {
	best, least := 0, math.Inf(1)
	for i, op := range operands {
		score := fanOut(op, bound)
		if score > 1 && !op.variables().maybe.meets(bound) {
			score *= crossPenalty
		}
		if score < least {
			best, least = i, score
		}
	}
	return best
}
