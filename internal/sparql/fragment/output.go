package fragment

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// output turns a piece's solutions into the fragment's rows.
type output struct {
	fragment *source.Fragment
	keys     varSet
	// columns has the variable of each column, and aggregates the aggregate of those after the keys.
	columns    []int
	aggregates []aggregate
	// together is -1, or the variable that the ordering keeps together. It stands at togetherAt.
	together   int
	togetherAt source.Position
	// top is nil if all rows are wanted.
	top *top
	out relation
}

// output also returns the variables that it needs.
func (c *compiler) output() (*output, varSet) {
	f := c.fragment
	o := &output{fragment: f, keys: c.setOf(f.Keys...), together: c.number(f.Together), out: newRelation(c.variables)}
	o.togetherAt = source.Position(slices.Index(f.Root.Patterns()[0].Vars[:], f.Together))
	for _, name := range f.Columns() {
		o.columns = append(o.columns, c.number(name))
	}
	needed := o.keys
	for _, a := range f.Aggregates {
		o.aggregates, needed = append(o.aggregates, c.aggregate(a)), needed|c.readBy(a.Arg)
	}
	if f.Top > 0 {
		o.top = c.top()
	}
	return o, needed
}

// wholeTest returns the test of whether the piece has all the solutions with some term of the together variable.
func (o *output) wholeTest(p *piece) func(ID) bool {
	switch {
	case o.together >= 0 && o.fragment.BySubject:
		return func(ID) bool { return true }
	case o.together < 0, p.complete, p.lacksTexts && o.togetherAt != source.Object:
		return func(ID) bool { return false }
	}
	edges := p.gather(o.togetherAt, p.edges[:])
	return func(id ID) bool { return (!p.opensEarly || id != edges[0]) && (!p.endsLate || id != edges[1]) }
}

// rows returns no more than maxBytes of them.
func (o *output) rows(p *piece, r *relation, maxBytes int) column.Batch {
	if len(r.weights) == 0 {
		return column.Batch{}
	}
	isWhole := o.wholeTest(p)
	out := o.group(p, r, isWhole)
	if o.top != nil && len(out.weights) > o.top.size {
		isFinal := func(row int) bool {
			return len(o.aggregates) == 0 || o.together >= 0 && isWhole(out.columns[o.together][row])
		}
		out.retain(o.top.choose(p, out, isFinal), ^varSet(0))
	}
	return o.spell(p, out, maxBytes)
}

// group makes one row of the solutions with each value of the keys.
func (o *output) group(p *piece, r *relation, isWhole func(ID) bool) *relation {
	out := o.out.reset()
	for v := range o.keys.all() {
		out.columns[v] = r.columns[v]
	}
	// The whole terms move from the key to a column that is only counted.
	var counted []ID
	if o.fragment.Counted != "" {
		counted, out.columns[o.together] = p.repeated(p.unbound, len(r.weights)), p.repeated(p.unbound, len(r.weights))
		for i, id := range r.columns[o.together] {
			if isWhole(id) {
				counted[i] = id
			} else {
				out.columns[o.together][i] = id
			}
		}
	}
	groups := p.refineAll(p.oneTuple(len(r.weights)), out, o.keys)
	for v := range o.keys.all() {
		if out.columns[v] != nil {
			out.columns[v] = p.picked(out.columns[v], groups.firsts)
		}
	}
	for i, a := range o.aggregates {
		out.columns[o.columns[len(o.fragment.Keys)+i]] = a.column(p, r, groups)
	}
	if counted != nil {
		out.columns[o.columns[len(o.columns)-1]] = p.countBound(counted, r.weights, groups, true)
	}
	if len(o.columns) == len(o.fragment.Keys) && !o.fragment.Distinct {
		out.weights = p.totals(groups, r.weights)
	} else {
		out.weights = p.ones(len(groups.firsts))
	}
	return out
}

func (o *output) spell(p *piece, r *relation, maxBytes int) column.Batch {
	b := column.Batch{Rows: len(r.weights), Columns: make([]column.Column, len(o.columns))}
	if slices.Max(r.weights) > 1 {
		b.Weights = slices.Clone(r.weights)
	}
	bytes := 0
	take := func(more int) {
		p.hold(more)
		bytes += more
		if bytes > maxBytes {
			panic(abort{errTooLarge})
		}
	}
	take(8 * len(b.Weights))
	for i, v := range o.columns {
		if r.columns[v] == nil {
			continue
		}
		distinct := p.refine(p.oneTuple(b.Rows), r.columns[v])
		take(4*b.Rows + 16*len(distinct.firsts))
		c := column.Column{IDs: make([]column.ID, b.Rows), Dictionary: column.NewDictionary(len(distinct.firsts))}
		ids := p.picked(r.columns[v], distinct.firsts)
		for n, id := range ids {
			term := p.spell(p.kinds[v], id)
			take(len(term))
			ids[n] = c.Dictionary.Add(term)
		}
		for row, number := range distinct.numbers {
			c.IDs[row] = ids[number]
		}
		b.Columns[i] = c
	}
	return b
}
