package shard

import (
	"maps"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Spaces returns the bytes of all the swarm's spaces, in order.
func (n *Node) Spaces() []byte { return slices.Sorted(maps.Keys(n.Maps)) }

// Predecessors returns the shards that one of this node's replaced, if it knows them.
func (n *Node) Predecessors(id uint64) []*protocol.Shard { return n.originOf(id).GetPredecessors() }

// CountLocal returns how many live entries of a set are on this node's disk. It reads them all.
func (n *Node) CountLocal(set region.Set) (uint64, error) {
	tally, err := n.Store.Tally(set)
	return tally.Live, err
}

// Activity returns a number that changes when this node stores entries or hears of a write. It is a hint.
func (n *Node) Activity() uint64 { return n.merges.Load() + n.clock.highest.Load() }
