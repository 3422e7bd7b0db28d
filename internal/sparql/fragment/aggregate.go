package fragment

import (
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// aggregate computes a term for each group of a relation.
type aggregate interface {
	column(p *piece, r *relation, groups tuples) []ID
}

func (c *compiler) aggregate(a source.Aggregate) aggregate {
	v, isVar := a.Arg.(syntax.Var)
	switch {
	case a.Arg == nil:
		return countRows{}
	case a.Name == "COUNT" && isVar:
		return countTerms{c.number(v), a.Distinct}
	}
	f := &fold{arguments: c.arguments(a.Arg), repeats: a.Name == "GROUP_CONCAT" && !a.Distinct}
	scope := c.scope()
	scope.Weight = func([]rdf.Term) int64 { return f.weight }
	var err error
	f.start, err = c.env.CompileAggregate(a.Aggregate, scope, nil)
	c.fail(err)
	return f
}

func (p *piece) countColumn(counts []int64) []ID {
	ids := p.numbers(len(counts))
	for i, n := range counts {
		ids[i] = p.addCount(n)
	}
	return ids
}

// countRows is COUNT(*).
type countRows struct{}

func (countRows) column(p *piece, r *relation, groups tuples) []ID {
	return p.countColumn(p.totals(groups, r.weights))
}

// countTerms is the COUNT of a variable, which needs no term spelled.
type countTerms struct {
	variable int
	distinct bool
}

func (c countTerms) column(p *piece, r *relation, groups tuples) []ID {
	return p.countBound(r.columns[c.variable], r.weights, groups, c.distinct)
}

// countBound counts in each group the solutions that have a term in a column, or the distinct terms.
func (p *piece) countBound(column []ID, weights []int64, groups tuples, distinct bool) []ID {
	counts := p.weights(len(groups.firsts))
	clear(counts)
	if distinct && column != nil {
		for _, first := range p.refine(groups, column).firsts {
			counts[groups.numbers[first]] += int64(bit(column[first] != p.unbound))
		}
		return p.countColumn(counts)
	}
	for i, id := range column {
		if group := groups.numbers[i]; id != p.unbound {
			counts[group] = sum(counts[group], weights[i])
		}
	}
	return p.countColumn(counts)
}

// fold is any other aggregate. Each group's accumulator sees each distinct value of the argument's variables once, with its weight.
type fold struct {
	arguments
	start func() expr.Accumulator
	// weight is that of the value in hand. With repeats the accumulator ignores it, so the value is added that many times.
	weight  int64
	repeats bool
}

func (f *fold) column(p *piece, r *relation, groups tuples) []ID {
	p.hold(len(groups.firsts) * expr.AccumulatorSize)
	accumulators := make([]expr.Accumulator, len(groups.firsts))
	for i := range accumulators {
		accumulators[i] = f.start()
	}
	values := p.refineAll(groups, r, f.vars)
	for i, weight := range p.totals(values, r.weights) {
		first := values.firsts[i]
		row, accumulator := f.of(p, r, first), accumulators[groups.numbers[first]]
		f.weight = weight
		p.hold(max(0, accumulator.Add(row)))
		for ; f.repeats && weight > 1; weight-- {
			p.spend(expressionEffort)
			p.hold(1 + max(0, accumulator.Add(row)))
		}
	}
	results := p.numbers(len(accumulators))
	for i, accumulator := range accumulators {
		results[i] = p.add(accumulator.Result())
	}
	return results
}
