package balance

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
)

// makeRoom hands the largest shards of a node that is out of disk space to members that have room, whatever that does to the balance.
func (s *situation) makeRoom() (changes []change) {
	if s.Crowded == nil || !s.Crowded() {
		return nil
	}
	largest := slices.SortedStableFunc(slices.Values(s.holdings), func(a, b shard.Holding) int { return cmp.Compare(b.Entries, a.Entries) })
	for _, h := range largest {
		to := s.choose(h.Shard, s.bestFor(h.Shard.Holders, shard.HolderIndex(h.Shard, s.self)))
		if to < 0 || !s.canDecide(h.Shard) {
			continue
		}
		s.scaleOf(h.Shard).add(to, h)
		changes = append(changes, s.move(h, to, "must go to members with room"))
		if len(changes) == maxChanges {
			break
		}
	}
	return changes
}
