package fragment

import (
	"iter"
	"math/bits"
)

// relation is solutions, sorted by the row of their subject.
type relation struct {
	rows []uint32
	// weights says how many solutions each stands for.
	weights []int64
	// columns is indexed by variable. A nil column is unbound throughout, or not needed.
	columns [][]ID
}

// operator evaluates a source.Node. The relation is its own, and the caller may change it.
type operator interface {
	evaluate(p *piece) *relation
}

func newRelation(vs *variables) relation { return relation{columns: make([][]ID, len(vs.names))} }

func (r *relation) reset() *relation {
	r.rows, r.weights = nil, nil
	clear(r.columns)
	return r
}

// all yields the numbers of the variables.
func (s varSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; s != 0 && yield(bits.TrailingZeros64(uint64(s))); s &= s - 1 {
		}
	}
}

// retain keeps the solutions at some ascending indexes, and the variables of a set.
func (r *relation) retain(indexes []uint32, needed varSet) {
	for v, column := range r.columns {
		if needed.has(v) {
			r.columns[v] = compact(column, indexes)
		} else {
			r.columns[v] = nil
		}
	}
	r.rows, r.weights = compact(r.rows, indexes), compact(r.weights, indexes)
}

// compact keeps, in place, the elements at some ascending indexes. A nil list stays nil.
func compact[T any](list []T, indexes []uint32) []T {
	if list == nil || len(indexes) == len(list) {
		return list
	}
	for i, at := range indexes {
		list[i] = list[at]
	}
	return list[:len(indexes)]
}

// collapse makes one solution of neighbours that look alike. Unless counted, weights stay as they are.
func (r *relation) collapse(p *piece, counted bool) {
	n := len(r.rows)
	if n < 2 {
		return
	}
	// starts[i] is not 0 where a solution differs from the one before.
	starts := p.numbers(n)
	starts[0] = 1
	for i := 1; i < n; i++ {
		starts[i] = r.rows[i] ^ r.rows[i-1]
	}
	for _, column := range r.columns {
		for i := 1; i < len(column); i++ {
			starts[i] |= column[i] ^ column[i-1]
		}
	}
	firsts := nonZero(starts)
	if len(firsts) == n {
		return
	}
	for i := 0; counted && i < len(firsts); i++ {
		end := n
		if i+1 < len(firsts) {
			end = int(firsts[i+1])
		}
		r.weights[firsts[i]] = total(r.weights[firsts[i]:end])
	}
	r.retain(firsts, ^varSet(0))
}

func total(weights []int64) (n int64) {
	for _, weight := range weights {
		n = sum(n, weight)
	}
	return n
}

// nonZero returns the indexes of the flags that are set, in the flags' own memory.
func nonZero(flags []uint32) []uint32 {
	n := 0
	for i, flag := range flags {
		flags[n] = uint32(i)
		n += int(bit(flag != 0))
	}
	return flags[:n]
}

// bit lets a loop over unpredictable data go without a branch.
func bit(set bool) uint32 {
	if set {
		return 1
	}
	return 0
}
