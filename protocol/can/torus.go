package can

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxCandidates bounds the zones weighed as the next hop.
const maxCandidates = 256

// place is a zone's box in the torus. Each cut halves the box in its dimension, so
// an interval is a string of binary digits.
type place struct {
	// turns is the zone's path, as ZoneSearch.beside spells it.
	turns []byte
	// own is the interval in each dimension. before and after are those of the same
	// length on either side of it, wrapping around.
	own, before, after [region.Dimensions][]byte
}

func placeOf(zone *protocol.Shard) *place {
	turns := make([]byte, len(zone.Region.Cuts))
	for i, cut := range zone.Region.Cuts {
		turns[i] = byte(cut.Dimension%region.Dimensions)<<1 | byte(sideOf(cut.Upper))
	}
	return placeAt(turns)
}

// placeAt returns nil for the whole space.
func placeAt(turns []byte) *place {
	if len(turns) == 0 {
		return nil
	}
	p := &place{turns: turns}
	for _, turn := range turns {
		d := turn >> 1 % region.Dimensions
		p.own[d] = append(p.own[d], turn&1)
	}
	for d, digits := range p.own {
		p.before[d], p.after[d] = step(digits, 0), step(digits, 1)
	}
	return p
}

// step adds one to a binary number if up is 1, and takes one away if it is 0.
func step(digits []byte, up byte) []byte {
	digits = slices.Clone(digits)
	for i := len(digits) - 1; i >= 0; i-- {
		digits[i] ^= 1
		if digits[i] == up {
			break
		}
	}
	return digits
}

// contact is how a box lies to a place, in each dimension. The zero value is the whole space.
type contact [region.Dimensions]struct {
	digits int32
	// apart says that the two intervals do not overlap. The others say that the
	// box lacks the points just before, or just after, the place.
	apart, notBefore, notAfter bool
}

// narrow cuts a box, and reports whether what is left may hold a neighbour of the
// place: a zone that abuts it in one dimension and overlaps it in the others.
// A nil place is beside everything.
func (p *place) narrow(c contact, cut *protocol.Cut) (_ contact, touching bool) {
	if p == nil {
		return c, true
	}
	d, digit := cut.Dimension%region.Dimensions, byte(sideOf(cut.Upper))
	in := &c[d]
	own, before, after := digit, byte(1), byte(0)
	if i := int(in.digits); i < len(p.own[d]) {
		own, before, after = p.own[d][i], p.before[d][i], p.after[d][i]
	}
	in.digits++
	in.apart, in.notBefore, in.notAfter = in.apart || digit != own, in.notBefore || digit != before, in.notAfter || digit != after
	apart := 0
	for _, in := range c {
		if in.apart {
			apart++
			if in.notBefore && in.notAfter {
				return c, false
			}
		}
	}
	return c, apart <= 1
}

// toward returns known zones from which to reach an unknown branch, the nearest first.
//
// A key's coordinates depend on bounds that only the zones near it know, so a
// message cannot aim at a point. It aims at the deepest branch known to hold the key,
// along the dimension of the split above that branch. Every hop between neighbours
// then either comes nearer to that split or crosses it, and so learns a deeper one.
func (t *tree) toward(gap part) []*protocol.Shard {
	if gap.parent == nil {
		return nil
	}
	above, split := gap.path[:len(gap.path)-1], gap.path[len(gap.path)-1]
	target := sideOf(split.Upper)
	// The two sides of a dimension's first split also meet where the torus wraps.
	wraps := !slices.ContainsFunc(above, func(c *protocol.Cut) bool { return c.Dimension == split.Dimension })
	type candidate struct {
		zone     *protocol.Shard
		distance float64
	}
	var found []candidate
	var visit func(b *branch, distance, width float64)
	visit = func(b *branch, distance, width float64) {
		switch {
		case b == nil || len(found) == maxCandidates:
		case b.zone != nil && wraps:
			found = append(found, candidate{b.zone, min(distance, 1-distance-width)})
		case b.zone != nil:
			found = append(found, candidate{b.zone, distance})
		case b.sides[0].Dimension == split.Dimension:
			visit(b.children[target], distance, width/2)
			visit(b.children[1-target], distance+width/2, width/2)
		default:
			visit(b.children[0], distance, width)
			visit(b.children[1], distance, width)
		}
	}
	t.mu.RLock()
	visit(gap.parent.children[1-target], 0, 1)
	t.mu.RUnlock()
	// Of two equally near, the larger zone has more neighbours.
	slices.SortStableFunc(found, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.distance, b.distance), len(a.zone.Region.Cuts)-len(b.zone.Region.Cuts))
	})
	zones := make([]*protocol.Shard, len(found))
	for i, c := range found {
		zones[i] = c.zone
	}
	return zones
}
