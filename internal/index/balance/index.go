package balance

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// index is some spaces that are levelled together: those of Atlas, the CAN, or from counted on, one that is spread by count.
type index int

const (
	atlas index = iota
	zones
	counted
)

var spacesOf = slices.AppendSeq(
	[][]byte{atlas: keyspace.Letters(keyspace.AsLeaves), zones: keyspace.Letters(keyspace.AsZones)},
	slices.Chunk(keyspace.Letters(keyspace.ByCount), 1),
)

func indexOf(s *protocol.Shard) index {
	return index(slices.IndexFunc(spacesOf, func(spaces []byte) bool { return slices.Contains(spaces, shard.Space(s)) }))
}

func (i index) has(s *protocol.Shard) bool { return slices.Contains(spacesOf[i], shard.Space(s)) }

// size is what a node holds of one index. Entries are left out where it is spread by count.
type size struct{ entries, shards int64 }

func (i index) sizeIn(load *protocol.Load) size {
	switch i {
	case atlas:
		return size{int64(load.GetDhtEntries()), int64(load.GetDhtShards())}
	case zones:
		return size{int64(load.GetCanEntries()), int64(load.GetCanZones())}
	default:
		return size{0, int64(load.GetCountedShards()[uint32(spacesOf[i][0])])}
	}
}

func (i index) addTo(load *protocol.Load, entries uint64, shards uint32) {
	switch {
	case i == atlas:
		load.DhtEntries, load.DhtShards = load.DhtEntries+entries, load.DhtShards+shards
	case i == zones:
		load.CanEntries, load.CanZones = load.CanEntries+entries, load.CanZones+shards
	case shards > 0:
		if load.CountedShards == nil {
			load.CountedShards = map[uint32]uint32{}
		}
		load.CountedShards[uint32(spacesOf[i][0])] += shards
	}
}

func sameSizes(a, b *protocol.Load) bool {
	for i := range index(len(spacesOf)) {
		if i.sizeIn(a) != i.sizeIn(b) {
			return false
		}
	}
	return true
}

// Load returns what this node carries.
func (b *Balancer) Load() *protocol.Load {
	g := b.lastGauges()
	load := &protocol.Load{Limited: b.Limited, DhtQueries: g.queries[atlas], CanQueries: g.queries[zones], Subscriptions: g.subscriptions}
	for i, spaces := range spacesOf {
		entries, shards := b.Shards.Load(spaces)
		index(i).addTo(load, entries, shards)
	}
	return load
}
