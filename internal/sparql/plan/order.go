package plan

import (
	"cmp"
	"slices"
)

const (
	// window is how many operands are ordered at a time.
	window = 64
	// The search keeps wideBeam partial orders of up to maxWide operands, and narrowBeam of more.
	wideBeam, narrowBeam = 16, 2
	maxWide              = 14
	// negligibleCost is that of an order which a wide search would take longer to improve than it could save.
	negligibleCost = 1024
	// maxCrossFanOut is the most rows for which an operand that shares no variable may go before one that does.
	maxCrossFanOut = 2
)

// partial is the start of a join order.
type partial struct {
	before *partial
	// last indexes its last operand, and used marks all of them.
	last int
	used uint64
	forecast
	bound set
	cost  float64
	// hub is the subject that the last operand was looked up by, if any: more of its properties come cheap.
	hub Node
	// storeQuads is 0 unless the planner has had to ask for it.
	storeQuads float64
}

// promise ranks partial orders of one length: rows will cost something at the next step too.
func (p *partial) promise() float64 { return p.cost + p.rows*ArmCost }

// then returns the order with one more operand. Its bound and spread are still those from before.
func (p *partial) then(i int, op operand, fanOut float64) partial {
	next := *p
	next.before, next.last, next.used, next.hub = p, i, p.used|1<<i, Node{Slot: NoSlot}
	next.rows = grown(p.rows, fanOut)
	next.cost += next.rows * rowCost
	switch op := op.(type) {
	case *triple:
		keys, bySubject := op.lookUps(p.bound, p.forecast), isKnown(op.scan.S, p.bound)
		lookUps := CallCost + keys*(float64(op.scan.SeekCost(bySubject))+fanOut)
		if !bySubject {
			lookUps += keys * fanOut * max(0, ReadCost(op.scan.Size)/op.size()-1)
		} else if op.scan.S == p.hub {
			lookUps = keys * (ArmCost + fanOut)
		} else if p.storeQuads > 0 && op.scan.O.Term == "" {
			lookUps += VisitsCost(keys, p.storeQuads)
		}
		whole := op.wholeCost(keys) + keys*fanOut*(1-siftCost)
		if !op.maybe.meets(p.bound) {
			whole = lookUps
		}
		next.cost += min(lookUps, whole) + p.rows*rowCost
		if bySubject && lookUps <= whole && op.scan.P.Term != "" {
			next.hub = op.scan.S
		}
	case *searched:
		next.cost += CallCost + p.rows*rowCost
	case *values:
		next.hub, next.cost = p.hub, next.cost+p.rows*rowCost
	case *subquery:
		// It runs whole, unless it is fed bindings.
		whole := CallCost + leastRead(op) + op.selection.matches*rowCost
		if op.maybe.meets(p.bound) {
			whole = min(whole, CallCost+p.rows*SeekCost)
		}
		next.cost += whole + p.rows*rowCost
	case *cutOut:
		next.cost += op.costAfter(p) + p.rows*rowCost
	case *union:
		whole := leastRead(op)
		if op.maybe.meets(p.bound) {
			whole = min(whole*(1+tableCost), p.rows*SeekCost*float64(len(op.branches)))
		}
		next.cost += CallCost + whole + p.rows*rowCost
	default:
		next.cost += CallCost + p.rows*SeekCost
	}
	return next
}

// order returns the operands in the order to join them.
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
	start := partial{forecast: b.forecast(), bound: equated(b.maybe, equalities)}
	for some := range slices.Chunk(free, window) {
		best, written := b.search(some, &start, equalities), slices.Clone(some)
		for p, i := best, len(some)-1; i >= 0; p, i = p.before, i-1 {
			some[i] = written[p.last]
		}
		start = partial{forecast: best.forecast, bound: best.bound}
	}
	return append(free, last...)
}

// cost guesses what joining the rows with the first operands of a group would take.
func (b *builder) cost(g *group, rows forecast, bound set) float64 {
	operands := g.stages[0].operands
	return b.search(operands[:min(len(operands), window)], &partial{forecast: rows, bound: bound, storeQuads: float64(b.quads)}, nil).cost
}

func equated(bound set, equalities []Equate) set {
	for _, e := range equalities {
		if bound.has(e.From) {
			bound = bound.with(e.To)
		}
	}
	return bound
}

// search returns the best order that it finds for some operands.
func (b *builder) search(operands []operand, start *partial, equalities []Equate) *partial {
	if len(operands) > maxWide {
		return b.beamSearch(operands, start, equalities, narrowBeam)
	}
	if greedy := b.beamSearch(operands, start, equalities, 1); len(operands) < 2 || greedy.cost-start.cost <= negligibleCost {
		return greedy
	}
	return b.beamSearch(operands, start, equalities, wideBeam)
}

// beamSearch lengthens the most promising orders, keeping the best one for each set of operands.
func (b *builder) beamSearch(operands []operand, start *partial, equalities []Equate, width int) *partial {
	beam := []partial{*start}
	var longer []partial
	for range operands {
		b.checkContext()
		longer = longer[:0]
		for i := range beam {
			longer = beam[i].appendLonger(longer, operands)
		}
		ranking := make([]*partial, len(longer))
		for i := range longer {
			ranking[i] = &longer[i]
		}
		slices.SortStableFunc(ranking, func(x, y *partial) int { return cmp.Compare(x.promise(), y.promise()) })
		beam = make([]partial, 0, min(width, len(ranking)))
		for _, p := range ranking {
			if len(beam) < width && !slices.ContainsFunc(beam, func(kept partial) bool { return kept.used == p.used }) {
				op := operands[p.last]
				p.bound, p.spread = equated(p.bound.union(op.variables().maybe), equalities), p.spread.after(op)
				beam = append(beam, *p)
			}
		}
	}
	return &beam[0]
}

// appendLonger appends the orders that add one operand, leaving out cross products where it can.
func (p *partial) appendLonger(longer []partial, operands []operand) []partial {
	var connected uint64
	passedOver := p.used | p.waiting(operands)
	for i, op := range operands {
		if passedOver&(1<<i) == 0 && (op.variables().maybe.meets(p.bound) || awaited(op).meets(p.bound)) {
			connected |= 1 << i
		}
	}
	for i, op := range operands {
		if passedOver&(1<<i) != 0 {
			continue
		}
		// While there is one row, as at the start, no operand makes a product.
		if n := fanOut(op, p.bound, p.spread); connected == 0 || connected&(1<<i) != 0 || n <= maxCrossFanOut || p.rows <= 1 {
			longer = append(longer, p.then(i, op, n))
		}
	}
	return longer
}
