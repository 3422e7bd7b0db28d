package dht

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// nearby is how many members count as close to a key: Kademlia's k.
const nearby = 20

// ChooseHolder returns the index, among one or more peers and their loads, of the
// one to hold a leaf: the least loaded of the 20 closest to the leaf's record, or
// the least loaded of all if that one is not below the mean.
func ChooseHolder(leaf *protocol.Shard, peers []string, loads []float64, mean float64) int {
	if len(peers) > nearby {
		near := closest(recordKey(leaf.Place.GetLabel()), peers)
		best := slices.MinFunc(near, func(a, b neighbour) int { return cmp.Compare(loads[a.index], loads[b.index]) })
		if loads[best.index] < mean {
			return best.index
		}
	}
	return slices.Index(loads, slices.Min(loads))
}

type neighbour struct {
	index    int
	distance uint64
}

// closest returns the peers whose hashes are nearest to a key by XOR, the nearest first.
func closest(key string, peers []string) []neighbour {
	target := binary.BigEndian.Uint64([]byte(key))
	near := make([]neighbour, 0, nearby+1)
	var name []byte
	for i, peer := range peers {
		name = append(name[:0], peer...)
		hash := sha256.Sum256(name)
		distance := binary.BigEndian.Uint64(hash[:]) ^ target
		if len(near) < nearby || distance < near[nearby-1].distance {
			at, _ := slices.BinarySearchFunc(near, distance, func(n neighbour, d uint64) int { return cmp.Compare(n.distance, d) })
			near = slices.Insert(near, at, neighbour{i, distance})
			near = near[:min(len(near), nearby)]
		}
	}
	return near
}
