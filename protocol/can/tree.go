// Package can is the lexicographic content-addressable network: each quad is one
// point (graph, subject, predicate, object) in a four-dimensional torus, unhashed.
//
// A zone is a shard whose cuts are the splits on its path from the whole space.
// Each split has its own bound, a whole quad compared from the split's dimension on.
package can

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// tree is the shard.Map of the CAN: the zones that this node has learned, and the splits above them.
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

// NewMap returns the map of the CAN's zones.
func NewMap() shard.Map { return &tree{} }

func sideOf(upper bool) int {
	if upper {
		return 1
	}
	return 0
}

func (t *tree) Learn(zone *protocol.Shard) {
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
		return
	}
	for _, b := range above {
		b.generation = max(b.generation, zone.Generation)
	}
	for _, cut := range cuts {
		*at = &branch{sides: bothSides(cut.Dimension, cut.Bound), bound: region.Split(cut.Bound), generation: zone.Generation}
		at = &(*at).children[sideOf(cut.Upper)]
	}
	*at = &branch{zone: zone, generation: zone.Generation}
}

func bothSides(dimension uint32, bound []byte) [2]*protocol.Cut {
	return [2]*protocol.Cut{{Dimension: dimension, Bound: bound}, {Dimension: dimension, Bound: bound, Upper: true}}
}

func (t *tree) At(key []byte) *protocol.Shard {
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

func (t *tree) Cover(set region.Set) (zones []*protocol.Shard, gap *region.Set) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var visit func(b *branch, path []*protocol.Cut)
	visit = func(b *branch, path []*protocol.Cut) {
		switch {
		case gap != nil:
		case b == nil:
			missing := set.Within(&protocol.Region{Lo: set.Spans.Hull().Lo, Hi: set.Spans.Hull().Hi, Cuts: path})
			gap = &missing
		case b.zone != nil:
			zones = append(zones, b.zone)
		default:
			for side, cut := range b.sides {
				if below := append(slices.Clip(path), cut); mayHold(set, below) {
					visit(b.children[side], below)
				}
			}
		}
	}
	if visit(t.root, nil); gap != nil {
		return nil, gap
	}
	return zones, nil
}

// mayHold reports whether some of the set may lie within the last of a path's cuts.
func mayHold(set region.Set, path []*protocol.Cut) bool {
	if len(set.Cuts) > 0 && region.NewFence(set.Cuts, path).Shut() {
		return false
	}
	if set.Box == nil {
		return true
	}
	cut := path[len(path)-1]
	bound := region.Split(cut.Bound)
	for i := range uint32(region.Dimensions) {
		d := (cut.Dimension + i) % region.Dimensions
		wanted, at := set.Box[d], region.Point(bound[d])
		switch {
		case wanted.Hi == nil:
			return true
		case cut.Upper && bytes.Compare(wanted.Hi, at.Hi) > 0, !cut.Upper && bytes.Compare(wanted.Lo, at.Lo) < 0:
			return true
		case !wanted.Contains(bound[d]):
			return false
		}
	}
	return cut.Upper
}

// Search finds nothing by itself, which makes the shard layer ask the members.
func (t *tree) Search(context.Context, region.Set, bool) ([]*protocol.Shard, int) { return nil, 0 }
