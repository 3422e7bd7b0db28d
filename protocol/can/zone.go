package can

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Whole returns the first zone, without an ID or holders.
func Whole() *protocol.Shard { return newZone(nil, nil) }

func newZone(cuts []*protocol.Cut, holders []*protocol.Holder) *protocol.Shard {
	all := region.Prefix([]byte{keyspace.CAN})
	return &protocol.Shard{Region: &protocol.Region{Lo: all.Lo, Hi: all.Hi, Cuts: cuts}, Holders: holders}
}

// Split returns zones to replace one, with its holders. Each split is at the
// centroid, and takes the dimensions in turn. sample is at least two evenly
// spread keys of the zone, and a new zone should get at most room of them.
func Split(zone *protocol.Shard, sample [][]byte, room int) []*protocol.Shard {
	const maxSplitDepth = 5
	return divide(zone, sample, func(start, end, depth int) int {
		if depth > 0 && end-start <= room || depth == maxSplitDepth {
			return start
		}
		return (start + end) / 2
	})
}

// SplitAt is Split into zones of given sizes. Counted through the new zones in order, the keys of the sample
// reach each of the ends at the end of a zone. Each split is as near to the centroid as that allows.
func SplitAt(zone *protocol.Shard, sample [][]byte, ends []int) []*protocol.Shard {
	return divide(zone, sample, func(start, end, _ int) int {
		best := start
		for _, at := range ends {
			if min(at-start, end-at) > min(best-start, end-best) {
				best = at
			}
		}
		return best
	})
}

// divide splits a zone again and again. Of the keys numbered from start up to end, where returns the first for the upper side, or start for no split.
func divide(zone *protocol.Shard, sample [][]byte, where func(start, end, depth int) int) []*protocol.Shard {
	type point struct {
		key    []byte
		fields region.Fields
	}
	points := make([]point, len(sample))
	for i, key := range sample {
		points[i] = point{key, region.Split(key)}
	}
	var zones []*protocol.Shard
	var descend func(path []*protocol.Cut, start, end int)
	descend = func(path []*protocol.Cut, start, end int) {
		at := where(start, end, len(path)-len(zone.Region.Cuts))
		if at == start {
			zones = append(zones, newZone(path, zone.Holders))
			return
		}
		dimension := uint32(len(path) % region.Dimensions)
		slices.SortFunc(points[start:end], func(a, b point) int { return a.fields.Compare(&b.fields, dimension) })
		sides := bothSides(dimension, points[at].key)
		descend(append(slices.Clip(path), sides[0]), start, at)
		descend(append(slices.Clip(path), sides[1]), at, end)
	}
	descend(zone.Region.Cuts, 0, len(points))
	return zones
}

// Sibling returns the region on the lower side of an upper zone's last split, and nil for any other zone.
func Sibling(zone *protocol.Shard) *protocol.Region {
	cuts := zone.Region.Cuts
	last := len(cuts) - 1
	if last < 0 || !cuts[last].Upper {
		return nil
	}
	return newZone(append(slices.Clip(cuts[:last]), bothSides(cuts[last].Dimension, cuts[last].Bound)[0]), nil).Region
}

// Merge returns the zone that replaces two siblings, or nil if they are not siblings.
func Merge(lower, upper *protocol.Shard, holders []*protocol.Holder) *protocol.Shard {
	sibling := Sibling(upper)
	if sibling == nil || !region.SameKeys([]*protocol.Region{sibling}, []*protocol.Region{lower.Region}) {
		return nil
	}
	return newZone(sibling.Cuts[:len(sibling.Cuts)-1], holders)
}

// MoveBound returns successors for all the zones under one split, which is the cut
// at the given depth of their paths, with its bound changed. It returns nil if the
// zones disagree on the split, or if the bound would pass another in its dimension.
func MoveBound(zones []*protocol.Shard, depth int, bound []byte) []*protocol.Shard {
	moved := make([]*protocol.Shard, len(zones))
	for i, zone := range zones {
		cuts := slices.Clone(zone.Region.Cuts)
		if len(cuts) <= depth || !region.SameBound(cuts[depth], zones[0].Region.Cuts[depth]) {
			return nil
		}
		cuts[depth] = bothSides(cuts[depth].Dimension, bound)[sideOf(cuts[depth].Upper)]
		if region.NewFence(cuts).Shut() {
			return nil
		}
		moved[i] = newZone(cuts, zone.Holders)
	}
	return moved
}
