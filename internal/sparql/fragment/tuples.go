package fragment

import "math/bits"

// tuples numbers the distinct values that solutions have in some columns, in the order of their first appearance.
type tuples struct {
	// numbers has that of each solution, and firsts the first solution with each number.
	numbers, firsts []uint32
}

// oneTuple is the tuples of n solutions in no columns.
func (p *piece) oneTuple(n int) tuples {
	return tuples{p.repeated(0, n), p.repeated(0, min(n, 1))}
}

// tuplesOf numbers a relation's values of some variables.
func (p *piece) tuplesOf(r *relation, vars varSet) tuples {
	return p.refineAll(p.oneTuple(len(r.weights)), r, vars)
}

func (p *piece) refineAll(t tuples, r *relation, vars varSet) tuples {
	for v := range vars.all() {
		t = p.refine(t, r.columns[v])
	}
	return t
}

// refine tells tuples apart by one more column, which may be nil. It does not change t.
func (p *piece) refine(t tuples, column []ID) tuples {
	n := len(t.numbers)
	if column == nil || len(t.firsts) == n {
		return t
	}
	p.spend(n)
	numbers, firsts := p.numbers(n), p.numbers(n)[:0]
	if len(t.firsts) == 1 && p.idCount() <= 64*n {
		// byID holds a tuple's number plus one.
		byID := p.repeated(0, p.idCount())
		for i, id := range column {
			if byID[id] == 0 {
				firsts = append(firsts, uint32(i))
				byID[id] = uint32(len(firsts))
			}
			numbers[i] = byID[id] - 1
		}
		return tuples{numbers, firsts}
	}
	// slots is a hash table with linear probing. It holds a tuple's number plus one.
	width := bits.Len(uint(n)) + 1
	slots, mask := p.repeated(0, 1<<width), uint64(1)<<width-1
	for i, id := range column {
		before := t.numbers[i]
		at := (uint64(before)<<32 | uint64(id)) * 0x9e3779b97f4a7c15 >> (64 - width)
		for ; slots[at] != 0; at = (at + 1) & mask {
			if first := firsts[slots[at]-1]; column[first] == id && t.numbers[first] == before {
				break
			}
		}
		if slots[at] == 0 {
			firsts = append(firsts, uint32(i))
			slots[at] = uint32(len(firsts))
		}
		numbers[i] = slots[at] - 1
	}
	return tuples{numbers, firsts}
}

// totals adds up the weights of each tuple's solutions.
func (p *piece) totals(t tuples, weights []int64) []int64 {
	totals := p.weights(len(t.firsts))
	if len(totals) == 1 {
		totals[0] = total(weights)
		return totals
	}
	clear(totals)
	for i, number := range t.numbers {
		totals[number] = sum(totals[number], weights[i])
	}
	return totals
}
