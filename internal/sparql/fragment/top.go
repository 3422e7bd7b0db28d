package fragment

import (
	"slices"
	"unsafe"

	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// top picks the first rows of an order.
type top struct {
	size       int
	keys       []sortKey
	descending []bool
}

// sortKey is a variable, or if that is -1 a computation.
type sortKey struct {
	variable int
	computation
}

func (c *compiler) top() *top {
	t := &top{size: int(c.fragment.Top)}
	for _, key := range c.fragment.Order {
		k := sortKey{variable: -1, computation: c.computation(key.Expr)}
		if v, isVar := key.Expr.(syntax.Var); isVar {
			k.variable = c.number(v)
		}
		t.keys, t.descending = append(t.keys, k), append(t.descending, key.Descending)
	}
	return t
}

// rankedColumn has the expr.Key of each distinct value of a sortKey, and for each row the number of its value.
type rankedColumn struct {
	keys    []expr.Key
	numbers []uint32
}

func (k *sortKey) ranked(p *piece, r *relation) rankedColumn {
	distinct := p.tuplesOf(r, k.vars)
	p.hold(len(distinct.firsts) * int(unsafe.Sizeof(expr.Key{})))
	keys := make([]expr.Key, len(distinct.firsts))
	for i, first := range distinct.firsts {
		term := k.value(k.of(p, r, first))
		if k.variable < 0 {
			p.hold(len(term))
		}
		keys[i] = expr.KeyOf(term)
	}
	return rankedColumn{keys, distinct.numbers}
}

// choose returns, in ascending order, the rows that may be among the first of the whole answer. Those that are not final all may.
func (t *top) choose(p *piece, r *relation, isFinal func(row int) bool) []uint32 {
	columns := make([]rankedColumn, len(t.keys))
	for i := range t.keys {
		columns[i] = t.keys[i].ranked(p, r)
	}
	a, b := make([]expr.Key, len(columns)), make([]expr.Key, len(columns))
	compare := func(x, y uint32) int {
		differ := false
		for i, c := range columns {
			a[i], b[i], differ = c.keys[c.numbers[x]], c.keys[c.numbers[y]], differ || c.numbers[x] != c.numbers[y]
		}
		if !differ {
			return 0
		}
		p.spend(expressionEffort)
		return expr.CompareKeys(a, b, t.descending)
	}
	// best is cut back to the first rows whenever it has doubled. After that, a row must beat the last of those.
	best, isCut := p.numbers(2 * t.size)[:0], false
	cut := func() {
		slices.SortFunc(best, compare)
		best, isCut = best[:min(len(best), t.size)], true
	}
	chosen := p.repeated(0, len(r.weights))
	for row := range r.weights {
		switch {
		case !isFinal(row):
			chosen[row] = 1
		case !isCut || compare(uint32(row), best[t.size-1]) < 0:
			best = append(best, uint32(row))
			if len(best) == cap(best) {
				cut()
			}
		}
	}
	cut()
	for _, row := range best {
		chosen[row] = 1
	}
	return nonZero(chosen)
}
