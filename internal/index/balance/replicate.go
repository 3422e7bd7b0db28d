package balance

import (
	"cmp"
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
		return s.Runtime.Now().Sub(s.started) > s.settings.RepairAfter
	case m.Alive:
		return m.Incarnation != h.Incarnation || m.Role != member.Storage
	default:
		return m.Silent > s.settings.RepairAfter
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
		// A node that has yet to get a change of the settings must not undo it.
		for len(holders) > s.settings.Replicas && !s.lags {
			holders = s.withoutOne(h, holders)
		}
		kept := len(holders)
		for len(holders) < s.settings.Replicas {
			place := s.choose(h.Shard, s.bestFor(holders, len(holders)))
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
			c.mustAnswer = slices.DeleteFunc(slices.Clone(shard.Voters(successor)), s.isAbsent)
		}
		for _, to := range holders[kept:] {
			c.ahead = append(c.ahead, copyAhead{to, &protocol.Stage{Shard: h.Shard, Entries: h.Entries}})
		}
		changes = append(changes, c)
	}
	return changes
}

// withoutOne drops the holder that is missed least: an absent one, or else the heaviest of those that leave the rest at most sites.
func (s *situation) withoutOne(h shard.Holding, holders []*protocol.Holder) []*protocol.Holder {
	without := func(position int) []*protocol.Holder {
		return slices.Delete(slices.Clone(holders), position, position+1)
	}
	if absent := slices.IndexFunc(holders, s.isAbsent); absent >= 0 {
		return without(absent)
	}
	pairs := func(position int) int { return s.crowding(without(position)) }
	dropped := slices.MinFunc(s.heaviestFirst(h.Shard, holders), func(a, b int) int { return pairs(a) - pairs(b) })
	s.scaleOf(h.Shard).remove(s.place(holders[dropped].Peer), h)
	return without(dropped)
}

// heaviestFirst returns the positions of some holders of a shard, all of which serve.
func (s *situation) heaviestFirst(of *protocol.Shard, holders []*protocol.Holder) []int {
	positions, loads := make([]int, len(holders)), make([]float64, len(holders))
	for i, holder := range holders {
		positions[i], loads[i] = i, s.scaleOf(of).perCapacity(s.place(holder.Peer))
	}
	slices.SortStableFunc(positions, func(a, b int) int { return cmp.Compare(loads[b], loads[a]) })
	return positions
}

func rank(first bool) int {
	if first {
		return 1
	}
	return 0
}
