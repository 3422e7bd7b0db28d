package fragment

// union evaluates source.OpUnion.
type union struct {
	left, right operator
	needed      varSet
	out         relation
}

func (u *union) evaluate(p *piece) *relation {
	left, right := u.left.evaluate(p), u.right.evaluate(p)
	switch {
	case len(left.rows) == 0:
		return right
	case len(right.rows) == 0:
		return left
	}
	// Each side's solutions are given their places in the merged order.
	leftPlaces, rightPlaces := p.numbers(len(left.rows)), p.numbers(len(right.rows))
	for l, r := 0, 0; l < len(left.rows) || r < len(right.rows); {
		if r == len(right.rows) || l < len(left.rows) && left.rows[l] <= right.rows[r] {
			leftPlaces[l] = uint32(l + r)
			l++
		} else {
			rightPlaces[r] = uint32(l + r)
			r++
		}
	}
	out, n := u.out.reset(), len(left.rows)+len(right.rows)
	p.spend(n)
	out.rows = scatter(scatter(p.numbers(n), left.rows, leftPlaces), right.rows, rightPlaces)
	out.weights = scatter(scatter(p.weights(n), left.weights, leftPlaces), right.weights, rightPlaces)
	for v := range u.needed.all() {
		if left.columns[v] != nil || right.columns[v] != nil {
			out.columns[v] = scatter(scatter(p.repeated(p.unbound, n), left.columns[v], leftPlaces), right.columns[v], rightPlaces)
		}
	}
	return out
}

func scatter[T any](into, values []T, places []uint32) []T {
	for i, value := range values {
		into[places[i]] = value
	}
	return into
}
