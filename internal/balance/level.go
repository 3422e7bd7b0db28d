package balance

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// tolerance is how far from its share a node may be before shards move.
	tolerance = 0.04
	// finestZone is the part of a node's share below which a zone is not split to be spread.
	finestZone = 0.08
	// minZoneEntries is the size below which no zone is split to be spread.
	minZoneEntries = 24
)

// spreadsZones reports whether zones are split just so that they can move.
func (s *situation) spreadsZones() bool {
	return s.Settings.Balance != "off" && len(s.peers) > s.Settings.Replicas
}

// level sheds this node's load above its share in one index. Each move leaves
// both nodes below the load that this one had, so the swarm comes to rest.
func (s *situation) level(sc *scale) []change {
	if s.Settings.Balance == "off" || s.me < 0 {
		return nil
	}
	excess := func(place int) float64 { return sc.weights[place] - sc.mean*s.peers[place].Capacity }
	beyond := func(place int) float64 { return excess(place) / (sc.mean * s.peers[place].Capacity) }
	starving := false
	for place := range s.peers {
		starving = starving || beyond(place) < -tolerance
	}
	uneven := func() bool { return beyond(s.me) > tolerance || starving && excess(s.me) > 0 }
	if !uneven() {
		return nil
	}
	movable := s.movable(sc)
	var changes []change
	moved := map[uint64]bool{}
	// First only moves that bring both nodes nearer their shares, then any that help a node far above its own.
	for _, strict := range []bool{true, false} {
		for _, h := range movable {
			if len(changes) == maxChanges || !uneven() || !strict && beyond(s.me) <= 2*tolerance {
				break
			}
			to, size := s.choose(h.Shard, h.Shard.Holders), weight(h)
			if to < 0 || moved[h.Shard.Id] {
				continue
			}
			ceiling := (sc.weights[s.me]/s.peers[s.me].Capacity - sc.mean*tolerance) * s.peers[to].Capacity
			if strict {
				ceiling = min(ceiling, sc.mean*s.peers[to].Capacity+size/2)
			}
			if sc.weights[to]+size > ceiling || strict && excess(s.me) <= size/2 {
				continue
			}
			moved[h.Shard.Id], changes = true, append(changes, s.move(h, to, sc, ceiling))
		}
	}
	if len(changes) > 0 || sc != s.can || len(movable) == 0 || !s.spreadsZones() {
		return changes
	}
	// Every zone is too coarse to move, so the largest is split at its centroid.
	largest := movable[0]
	if to := s.choose(largest.Shard, largest.Shard.Holders); to < 0 || excess(to) >= 0 ||
		largest.Entries < minZoneEntries || float64(largest.Entries) < sc.mean*finestZone {
		return nil
	}
	return []change{s.split(largest, largest.Entries, "should be split to spread their load")}
}

// movable returns this node's shards in an index whose holders all serve, the largest first.
func (s *situation) movable(sc *scale) []shard.Holding {
	var movable []shard.Holding
	for _, h := range s.holdings {
		if slices.Contains(sc.spaces, shard.Space(h.Shard)) &&
			!slices.ContainsFunc(h.Shard.Holders, func(o *protocol.Holder) bool { return !s.serving(o) }) {
			movable = append(movable, h)
		}
	}
	// Each holder prefers other shards than its fellows do, so their proposals seldom meet.
	preferred := func(h shard.Holding) int {
		return rank(shard.HolderIndex(h.Shard, s.self) == int(h.Shard.Id>>1%uint64(len(h.Shard.Holders))))
	}
	slices.SortStableFunc(movable, func(a, b shard.Holding) int {
		if sc == s.dht && preferred(a) != preferred(b) {
			return preferred(b) - preferred(a)
		}
		return cmp.Compare(b.Entries, a.Entries)
	})
	return movable
}

// move hands this node's copy to a peer.
func (s *situation) move(h shard.Holding, to int, sc *scale, ceiling float64) change {
	holders := slices.Clone(h.Shard.Holders)
	holders[shard.HolderIndex(h.Shard, s.self)] = s.holder(to)
	sc.weights[s.me] -= weight(h)
	sc.weights[to] += weight(h)
	return change{
		why: "should move to lighter nodes", old: []shard.Holding{h}, successors: replacedBy(withHolders(h.Shard, holders)),
		newcomers: []*protocol.Holder{s.holder(to)}, ceiling: max(1, uint64(ceiling)), spaces: sc.spaces,
	}
}
