// Package shard replicates regions of keys and moves them between nodes without
// losing a write. Indexes and balancers stand on it, and only propose.
//
// Its invariants:
//
//   - A shard never changes. It ends once, by a Decision that its voters agreed on.
//   - A copy takes writes only while live. Sealing is durable before anyone hears of it.
//   - A copy goes live only after merging a majority of each sealed predecessor,
//     or a copy that already has. So it has every write that they acknowledged.
//   - No successor goes live while a shard that followed in its decision has a live majority.
//   - Entries merge by version, and only committed writes are ever stored. Extra
//     entries therefore do no harm, and copies of one key share its place on disk.
//   - A tombstone is collected only once every holder has had it and takes no
//     older write. A new holder deletes what its sources have collected.
//   - A sealed copy is erased only once a majority of each later shard is live.
//
// Force is the one exception: it ends shards without their voters, once those are
// declared lost, and its successor has only what the surviving copies had.
package shard

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// LogSpace starts the keys of the write log.
const LogSpace = 'L'

const (
	unknown = protocol.Standing_STANDING_UNKNOWN
	pending = protocol.Standing_STANDING_PENDING
	live    = protocol.Standing_STANDING_LIVE
	sealed  = protocol.Standing_STANDING_SEALED
	void    = protocol.Standing_STANDING_VOID
	dropped = protocol.Standing_STANDING_DROPPED
)

// Voters returns the holders that vote: the first n, for the largest odd n.
func Voters(s *protocol.Shard) []*protocol.Holder { return s.Holders[:(len(s.Holders)-1)|1] }

func majority(s *protocol.Shard) int { return len(Voters(s))/2 + 1 }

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

// maxDecided bounds the shards of a decision, since each is compared with every other.
const maxDecided = 8192

var errBadDecision = errors.New("the successors do not cover the same keys as the shards they replace")

func checkDecision(d *protocol.Decision) error {
	if d.GetForced() != 0 {
		return checkForced(d)
	}
	if len(d.GetPredecessors())+len(d.GetSuccessors()) > maxDecided {
		return fmt.Errorf("a decision names more than %d shards", maxDecided)
	}
	var regions [2][]*protocol.Region
	for side, shards := range [2][]*protocol.Shard{d.GetPredecessors(), d.GetSuccessors()} {
		for _, s := range shards {
			if !Valid(s) {
				return errors.New("a decision names a malformed shard")
			}
			regions[side] = append(regions[side], s.Region)
		}
	}
	if len(regions[0]) == 0 || !region.SameKeys(regions[0], regions[1]) {
		return errBadDecision
	}
	return nil
}

func hasShard(shards []*protocol.Shard, id uint64) bool {
	return slices.ContainsFunc(shards, func(s *protocol.Shard) bool { return s.Id == id })
}
