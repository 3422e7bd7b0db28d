package fragment

import (
	"cmp"
	"slices"
)

// maxNestedPairs is the most pairs of one subject that are all tried, rather than searched for.
const maxNestedPairs = 256

// pairs indexes solutions of two relations. It is sorted by the left ones.
type pairs struct{ left, right []uint32 }

// eachCommonRow visits, for each row that two sorted lists share, where it lies in each.
func eachCommonRow(left, right []uint32, visit func(left, right Range)) {
	for l, r := 0, 0; l < len(left) && r < len(right); {
		row := left[l]
		if row != right[r] {
			l, r = l+int(bit(row < right[r])), r+int(bit(row > right[r]))
			continue
		}
		a, b := Range{l, l + 1}, Range{r, r + 1}
		for a.Hi < len(left) && left[a.Hi] == row {
			a.Hi++
		}
		for b.Hi < len(right) && right[b.Hi] == row {
			b.Hi++
		}
		visit(a, b)
		l, r = a.Hi, b.Hi
	}
}

func repeatsRow(rows []uint32) bool {
	for i := 1; i < len(rows); i++ {
		if rows[i] == rows[i-1] {
			return true
		}
	}
	return false
}

// pairsByRow pairs all solutions that share a subject.
func pairsByRow(p *piece, left, right []uint32) pairs {
	switch {
	case !repeatsRow(right):
		many, one := manyToOne(p, left, right)
		return pairs{many, one}
	case !repeatsRow(left):
		many, one := manyToOne(p, right, left)
		return pairs{one, many}
	}
	n := 0
	eachCommonRow(left, right, func(a, b Range) { n += (a.Hi - a.Lo) * (b.Hi - b.Lo) })
	found := pairs{p.numbers(n)[:0], p.numbers(n)[:0]}
	eachCommonRow(left, right, func(a, b Range) {
		for l := a.Lo; l < a.Hi; l++ {
			p.spend(b.Hi - b.Lo)
			for r := b.Lo; r < b.Hi; r++ {
				found.left, found.right = append(found.left, uint32(l)), append(found.right, uint32(r))
			}
		}
	})
	return found
}

// manyToOne matches rows with others that do not repeat, and returns the indexes of the equal ones.
// Rows are small numbers, and a table of them is quicker than a merge, in which each step waits for the last.
func manyToOne(p *piece, many, one []uint32) (inMany, inOne []uint32) {
	if len(one) == 0 {
		return nil, nil
	}
	first := one[0]
	places := p.repeated(0, int(one[len(one)-1]-first)+1)
	for o, row := range one {
		places[row-first] = uint32(o) + 1
	}
	inMany, inOne = p.numbers(len(many)), p.numbers(len(many))
	n := 0
	for m, row := range many {
		if at := row - first; at < uint32(len(places)) {
			inMany[n], inOne[n] = uint32(m), places[at]-1
			n += int(bit(places[at] != 0))
		}
	}
	return inMany[:n], inOne[:n]
}

// compatiblePairs pairs the solutions that share a subject, and agree on each of some variables that both bind.
func compatiblePairs(p *piece, left, right *relation, shared varSet) (found pairs) {
	var lefts, rights [][]ID
	// sortBy, unless it is -1, indexes a variable that every solution binds.
	sortBy := -1
	for v := range shared.all() {
		if a, b := left.columns[v], right.columns[v]; a != nil && b != nil {
			if !slices.Contains(a, p.unbound) && !slices.Contains(b, p.unbound) {
				sortBy = len(lefts)
			}
			a, b = p.joinKeys(v, left, right)
			lefts, rights = append(lefts, a), append(rights, b)
		}
	}
	compatible := func(l, r uint32) bool {
		for i, column := range lefts {
			if a, b := column[l], rights[i][r]; a != b && a != p.unbound && b != p.unbound {
				return false
			}
		}
		return true
	}
	order := p.ascending(0, len(right.rows))
	eachCommonRow(left.rows, right.rows, func(a, b Range) {
		all := order[b.Lo:b.Hi]
		searches := sortBy >= 0 && (a.Hi-a.Lo)*len(all) > maxNestedPairs
		if searches {
			slices.SortFunc(all, func(x, y uint32) int { return cmp.Compare(rights[sortBy][x], rights[sortBy][y]) })
		}
		for l := uint32(a.Lo); l < uint32(a.Hi); l++ {
			candidates := all
			if searches {
				candidates = withID(all, rights[sortBy], lefts[sortBy][l])
			}
			p.spend(1 + len(candidates))
			for _, r := range candidates {
				if compatible(l, r) {
					found.left, found.right = p.push(found.left, l), p.push(found.right, r)
				}
			}
		}
	})
	return found
}

// withID returns those of some solutions, which are sorted by a column, that have an ID there.
func withID(sorted []uint32, column []ID, id ID) []uint32 {
	compare := func(solution uint32, id ID) int { return cmp.Compare(column[solution], id) }
	lo, _ := slices.BinarySearchFunc(sorted, id, compare)
	hi, _ := slices.BinarySearchFunc(sorted, id+1, compare)
	return sorted[lo:hi]
}

// withLoners adds a pair for each of so many left solutions that is in none.
func (found pairs) withLoners(p *piece, lefts int) pairs {
	all := pairs{p.numbers(lefts + len(found.left))[:0], p.numbers(lefts + len(found.left))[:0]}
	next := 0
	for l := range uint32(lefts) {
		if next == len(found.left) || found.left[next] != l {
			all.left, all.right = append(all.left, l), append(all.right, none)
		}
		for ; next < len(found.left) && found.left[next] == l; next++ {
			all.left, all.right = append(all.left, l), append(all.right, found.right[next])
		}
	}
	return all
}
