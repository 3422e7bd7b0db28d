// Package can is the lexicographic content-addressable network: each quad is one
// point (graph, subject, predicate, object) in a four-dimensional torus, unhashed.
//
// A zone is a shard whose cuts are the splits on its path from the whole space.
// Each split has its own bound, a whole quad compared from the split's dimension on.
// The sides taken on that path give the zone its coordinates, so moving a bound
// changes which quads a zone holds but not who its neighbours are.
package can

import (
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// tree is the zones that this node has learned, and the splits above them. It
// keeps one zone for each place, so it grows no larger than the CAN has been.
type tree struct {
	mu   sync.RWMutex
	root *branch
}

// branch is a zone, or a split with what is known of its two sides.
type branch struct {
	zone *protocol.Shard
	// sides are the lower and the upper cut of the split.
	sides    [2]*protocol.Cut
	bound    region.Fields
	children [2]*branch
	// generation is the highest of any zone learned here or below.
	generation uint64
}

func sideOf(upper bool) int {
	if upper {
		return 1
	}
	return 0
}

// learn caches a zone in place of those it overlaps, and reports whether it was news.
func (t *tree) learn(zone *protocol.Shard) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	cuts := zone.Region.Cuts
	at := &t.root
	var above []*branch
	for len(cuts) > 0 && *at != nil && (*at).zone == nil && region.SameBound((*at).sides[0], cuts[0]) {
		above = append(above, *at)
		at, cuts = &(*at).children[sideOf(cuts[0].Upper)], cuts[1:]
	}
	if *at != nil && (*at).generation >= zone.Generation {
		return false
	}
	for _, b := range above {
		b.generation = max(b.generation, zone.Generation)
	}
	for _, cut := range cuts {
		*at = &branch{sides: bothSides(cut.Dimension, cut.Bound), bound: region.Split(cut.Bound), generation: zone.Generation}
		at = &(*at).children[sideOf(cut.Upper)]
	}
	*at = &branch{zone: zone, generation: zone.Generation}
	return true
}

func bothSides(dimension uint32, bound []byte) [2]*protocol.Cut {
	return [2]*protocol.Cut{{Dimension: dimension, Bound: bound}, {Dimension: dimension, Bound: bound, Upper: true}}
}

func (t *tree) at(key []byte) *protocol.Shard {
	fields := region.Split(key)
	t.mu.RLock()
	defer t.mu.RUnlock()
	b := t.root
	for b != nil && b.zone == nil {
		b = b.children[sideOf(fields.Compare(&b.bound, b.sides[0].Dimension) >= 0)]
	}
	if b == nil {
		return nil
	}
	return b.zone
}

// part is a known zone or, if zone is nil, a branch of which nothing is known.
type part struct {
	zone *protocol.Shard
	path []*protocol.Cut
	// parent is the split above an unknown branch, and nil in an empty tree.
	parent *branch
}

// parts returns the parts of the space that a query may reach. They share no key.
func (t *tree) parts(q *query) []part {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var parts []part
	var path []*protocol.Cut
	var visit func(b, parent *branch, near contact)
	visit = func(b, parent *branch, near contact) {
		switch {
		case b == nil:
			parts = append(parts, part{path: slices.Clone(path), parent: parent})
		case b.zone != nil:
			parts = append(parts, part{zone: b.zone, path: b.zone.Region.Cuts})
		default:
			for side, cut := range b.sides {
				if below, touching := q.beside.narrow(near, cut); touching && q.mayCross(cut, &b.bound) {
					path = append(path, cut)
					visit(b.children[side], b, below)
					path = path[:len(path)-1]
				}
			}
		}
	}
	visit(t.root, nil, contact{})
	return parts
}
