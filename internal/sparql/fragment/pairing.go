package fragment

import (
	"math"

	"github.com/triplemesh/triplemesh/internal/format/xsd"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// none is the right half of a pair whose left solution has no partner.
const none = math.MaxUint32

// pairing evaluates the operations that pair the solutions of two sides: joins, OPTIONAL, MINUS and EXISTS.
type pairing struct {
	op          source.Op
	left, right operator
	// shared are the variables, other than the subject, that both sides may bind.
	shared     varSet
	conditions []condition
	// reads are the variables of the conditions, and needed those of the output.
	reads, needed varSet
	into          int
	counted       bool
	out           relation
}

func (j *pairing) evaluate(p *piece) *relation {
	left := j.left.evaluate(p)
	if len(left.rows) == 0 {
		return left
	}
	right := j.right.evaluate(p)
	p.spend(len(left.rows) + len(right.rows))
	switch {
	case len(right.rows) > 0:
	case j.op == source.OpJoin, j.op == source.OpExists:
		return j.out.reset()
	case j.op != source.OpMark:
		return left
	}
	if j.op >= source.OpExists {
		return j.sift(p, left, j.partnered(p, left, right))
	}
	found := j.pairs(p, left, right)
	if j.op == source.OpOptional {
		found = found.withLoners(p, len(left.rows))
	}
	return j.combine(p, left, right, found, j.needed)
}

// pairs returns those that are compatible and meet the conditions.
func (j *pairing) pairs(p *piece, left, right *relation) pairs {
	var found pairs
	if j.shared == 0 {
		found = pairsByRow(p, left.rows, right.rows)
	} else {
		found = compatiblePairs(p, left, right, j.shared)
	}
	for i := 0; i < len(j.conditions) && len(found.left) > 0; i++ {
		kept := nonZero(j.conditions[i].passed(p, j.combine(p, left, right, found, j.reads)))
		found = pairs{compact(found.left, kept), compact(found.right, kept)}
	}
	return found
}

// partnered returns a flag for each left solution, which says whether it is in a pair.
func (j *pairing) partnered(p *piece, left, right *relation) []uint32 {
	flags := p.repeated(0, len(left.rows))
	if j.shared != 0 || len(j.conditions) > 0 {
		for _, l := range j.pairs(p, left, right).left {
			flags[l] = 1
		}
		return flags
	}
	for l, r := 0, 0; l < len(left.rows) && r < len(right.rows); {
		a, b := left.rows[l], right.rows[r]
		flags[l] = bit(a == b)
		l, r = l+int(bit(a <= b)), r+int(bit(a > b))
	}
	return flags
}

// sift keeps, drops or marks the left solutions that have partners.
func (j *pairing) sift(p *piece, left *relation, partnered []uint32) *relation {
	switch j.op {
	case source.OpMark:
		marks := [2]ID{p.intern(xsd.False), p.intern(xsd.True)}
		left.columns[j.into] = p.picked(marks[:], partnered)
		return left
	case source.OpNotExists:
		for i := range partnered {
			partnered[i] ^= 1
		}
	}
	left.retain(nonZero(partnered), j.needed)
	return left
}

// combine makes a solution of each pair, with some of the variables.
func (j *pairing) combine(p *piece, left, right *relation, found pairs, vars varSet) *relation {
	out := j.out.reset()
	out.rows, out.weights = p.picked(left.rows, found.left), p.weights(len(found.left))
	for i, l := range found.left {
		out.weights[i] = left.weights[l]
		if r := found.right[i]; r != none && j.counted {
			out.weights[i] = product(left.weights[l], right.weights[r])
		}
	}
	for v := range vars.all() {
		fromLeft, fromRight := left.columns[v], right.columns[v]
		switch {
		case fromLeft != nil:
			out.columns[v] = p.picked(fromLeft, found.left)
		case fromRight != nil:
			out.columns[v] = p.repeated(p.unbound, len(found.left))
		}
		for i := 0; fromRight != nil && i < len(found.right); i++ {
			if r := found.right[i]; r != none && out.columns[v][i] == p.unbound {
				out.columns[v][i] = fromRight[r]
			}
		}
	}
	return out
}
