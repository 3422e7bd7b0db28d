// Package meta defines what every part of the shard layer means by a shard, a decision and a copy's standing.
//
// A shard is an ID, a generation, a region of keys and a list of holders, and never changes. The largest odd
// number of its holders vote. It ends once, by a decision that replaces some shards, the predecessors, by others
// over the same keys, the successors. Of two shards that share a key, the later has the higher generation.
//
// Shards and decisions arrive from other nodes, so nothing may use one before Valid or CheckDecision has passed it.
package meta

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// LogSpace starts the keys of the write log, and HistorySpace those of the notes on commits.
const (
	LogSpace     = 'L'
	HistorySpace = 'H'
)

// Voters returns the holders that vote: the first n, for the largest odd n.
func Voters(s *protocol.Shard) []*protocol.Holder { return s.Holders[:(len(s.Holders)-1)|1] }

// Majority returns how many of a shard's voters make a majority.
func Majority(s *protocol.Shard) int { return len(Voters(s))/2 + 1 }

// Space returns the byte that starts the shard's keys.
func Space(s *protocol.Shard) byte { return s.Region.Lo[0] }

// HolderIndex returns the place of a store among the shard's holders, or -1.
func HolderIndex(s *protocol.Shard, h *protocol.Holder) int {
	return slices.IndexFunc(s.Holders, func(o *protocol.Holder) bool {
		return o.Peer == h.Peer && o.Incarnation == h.Incarnation
	})
}

// Valid reports whether a shard that came from outside is safe to use.
func Valid(s *protocol.Shard) bool {
	if s.GetId() == 0 || !region.Valid(s.Region) || len(s.Holders) == 0 || len(s.Holders) > member.MaxMembers {
		return false
	}
	for i, h := range s.Holders {
		if h.GetPeer() == "" || slices.ContainsFunc(s.Holders[:i], func(o *protocol.Holder) bool { return o.Peer == h.Peer }) {
			return false
		}
	}
	return true
}

// HasShard reports whether one of the shards has the ID.
func HasShard(shards []*protocol.Shard, id uint64) bool {
	return slices.ContainsFunc(shards, func(s *protocol.Shard) bool { return s.Id == id })
}

// ForcedGeneration is above any that votes alone can reach.
const ForcedGeneration = 1 << 40

// EverForced reports whether a forced decision made the shard or one of its ancestors.
func EverForced(s *protocol.Shard) bool { return s.Generation >= ForcedGeneration }

// NextGeneration returns the generation of the successors of some shards.
func NextGeneration(old []*protocol.Shard) uint64 {
	var highest uint64
	for _, s := range old {
		highest = max(highest, s.Generation)
	}
	return highest + 1
}
