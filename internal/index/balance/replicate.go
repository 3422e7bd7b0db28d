package balance

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// gone reports whether a holder should be replaced.
func (s *situation) gone(h *protocol.Holder) bool {
	m := s.member(h.Peer)
	switch {
	case m == nil:
		return s.Runtime.Now().Sub(s.started) > s.Settings.RepairAfter
	case m.Alive:
		return m.Incarnation != h.Incarnation || m.Role != member.Storage
	default:
		return m.Silent > s.Settings.RepairAfter
	}
}

// replicate gives each shard R holders, or all there are.
func (s *situation) replicate() []change {
	var changes []change
	for _, h := range s.holdings {
		if !s.stewards(h.Shard) {
			continue
		}
		holders := slices.DeleteFunc(slices.Clone(h.Shard.Holders), s.gone)
		kept := len(holders)
		for len(holders) < s.Settings.Replicas {
			place := s.choose(h.Shard, s.roomyCandidates(holders))
			if place < 0 {
				break
			}
			holders = append(holders, s.holder(place))
			s.scaleOf(h.Shard).add(place, h)
		}
		// Absent holders go last, where one may be left without a vote.
		slices.SortStableFunc(holders[:kept], func(a, b *protocol.Holder) int { return rank(s.serving(b)) - rank(s.serving(a)) })
		successor := withHolders(h.Shard, holders)
		if len(holders) == 0 || len(holders) == kept && kept == len(h.Shard.Holders) || !s.canDecide(successor) {
			continue
		}
		c := replacement("need other holders", []shard.Holding{h}, successor)
		// Fewer voters survive fewer losses, and heartbeats are too slow to show that one has just lost its store.
		if len(shard.Voters(successor)) < len(shard.Voters(h.Shard)) {
			c.mustAnswer = slices.DeleteFunc(slices.Clone(shard.Voters(successor)), func(voter *protocol.Holder) bool { return !s.serving(voter) })
		}
		for _, to := range holders[kept:] {
			c.ahead = append(c.ahead, copyAhead{to, &protocol.Stage{Shard: h.Shard, Entries: h.Entries}})
		}
		changes = append(changes, c)
	}
	return changes
}

func rank(first bool) int {
	if first {
		return 1
	}
	return 0
}
