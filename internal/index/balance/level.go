package balance

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// minShare is the fewest entries for each node at which shards are split in order to be spread.
const minShare = 8

// level hands shards to lighter peers, or splits one so that it can. Every move
// lowers the sum of the squared excesses, so the swarm comes to rest.
func (s *situation) level(sc *scale) (changes []change) {
	// While the swarm is filling, all other changes are held.
	if s.isFilling(sc) && sc.isFarAbove(s.me) {
		sc.extremesOnly = true
		changes = s.handOut(sc)
		sc.extremesOnly = false
	}
	if len(changes) == 0 && s.gives(sc) {
		changes = s.handOut(sc)
	}
	// The light peers may be at sites that have copies of all the heavy ones' shards. Load then reaches them by way of others.
	if len(changes) == 0 && s.sited && !sc.fixed {
		sc.relaying = true
		if s.gives(sc) {
			changes = s.handOut(sc)
		}
	}
	return changes
}

// handOut moves the shards that fit some peer's room, or else carves some.
func (s *situation) handOut(sc *scale) []change {
	held := s.heldWhileGrowing(sc)
	movable := s.movable(sc)
	var changes []change
	everyone := s.candidates(nil)
	roomiest := s.mostRoom(sc, everyone)
	for _, h := range movable {
		if sc.size(h) > roomiest {
			continue
		}
		fitting := slices.DeleteFunc(s.takers(h.Shard), func(to int) bool { return s.room(sc, to) < sc.size(h) })
		if len(fitting) == 0 {
			continue
		}
		to := s.choose(h.Shard, fitting)
		ceiling := max(sc.share*sc.pans[to].capacity+sc.slack(to), sc.weight(to)+sc.size(h))
		changes = append(changes, s.moveWithin(sc, h, to, ceiling))
		if len(changes) == maxChanges || !s.gives(sc) {
			break
		}
		roomiest = s.mostRoom(sc, everyone)
	}
	if len(changes) == 0 && roomiest > 0 {
		changes = s.carve(sc, movable)
	}
	for i := range changes {
		changes[i].held = held
	}
	return changes
}

// gives reports whether this node should give load away: it is overloaded, or among
// the heaviest few while others lack more than the overloaded have to spare.
func (s *situation) gives(sc *scale) bool {
	if sc.relaying {
		return sc.state(s.me) == overloaded || s.owesItsSite(sc)
	}
	return s.isAmongGivers(sc, 0)
}

// isAmongGivers is gives, if so many of the peers that seem heavier than this node are not.
func (s *situation) isAmongGivers(sc *scale, doubts int) bool {
	if sc.state(s.me) == overloaded {
		return true
	}
	if sc.excess(s.me) <= 0 {
		return false
	}
	spare, lacking := sc.imbalance()
	return lacking > 0 && float64(sc.heavierThan(s.me)-doubts)*sc.slack(s.me) < lacking-spare
}

// room returns the size of the largest shard worth handing to a peer. It leaves the
// peer no more than normal, this node no less, and the two closer than they were.
// While relaying, it leaves the peer no heavier than this node.
func (s *situation) room(sc *scale, to int) float64 {
	surplus, want := sc.excess(s.me), -sc.excess(to)
	mine, theirs := sc.pans[s.me].capacity, sc.pans[to].capacity
	even := (surplus*theirs + want*mine) / (mine + theirs)
	switch {
	case sc.pans[to].closed, sc.extremesOnly && !sc.isFarBelow(to):
		return 0
	case sc.relaying && even > sc.slack(s.me):
		return even
	case want <= 0 || sc.state(s.me) != overloaded && sc.state(to) != underloaded:
		return 0
	}
	return min(surplus+sc.slack(s.me), want+sc.slack(to), 2*even*(1-1e-9))
}

// mostRoom returns the most room at any of some peers.
func (s *situation) mostRoom(sc *scale, places []int) (most float64) {
	for _, place := range places {
		most = max(most, s.room(sc, place))
	}
	return most
}

// movable returns the shards that levelling may move, those to try first in front.
func (s *situation) movable(sc *scale) []shard.Holding {
	var movable []shard.Holding
	for _, h := range s.holdings {
		if sc.index.has(h.Shard) && sc.size(h) > 0 && s.allServe(h.Shard) && !s.busy(h) {
			movable = append(movable, h)
		}
	}
	// Each holder prefers other shards than its fellows do, so their proposals seldom meet.
	preferred := func(h shard.Holding) int {
		return rank(h.Shard.Holders[h.Shard.Id>>1%uint64(len(h.Shard.Holders))].Peer == s.self.Peer)
	}
	slices.SortStableFunc(movable, func(a, b shard.Holding) int {
		return cmp.Or(preferred(b)-preferred(a), largestFirst(a, b))
	})
	return movable
}

func largestFirst(a, b shard.Holding) int { return cmp.Compare(b.Entries, a.Entries) }

// moveWithin moves a shard unless the peer, which knows its own load best, would end up above a ceiling.
func (s *situation) moveWithin(sc *scale, h shard.Holding, to int, ceiling float64) change {
	sc.remove(s.me, h)
	sc.add(to, h)
	ceiling += 1e-6 // rounding must not make the peer decline what fits exactly
	if !sc.byCount {
		// A Stage's ceiling counts each shard as one more entry.
		ceiling += float64(sc.pans[to].shards)
	}
	c := s.move(h, to, "should move to lighter nodes")
	// Where entries do not count, there is no such ceiling.
	if sc.index < counted {
		c.ahead[0].stage.Ceiling, c.ahead[0].stage.Spaces = uint64(ceiling), spacesOf[sc.index]
	}
	c.done = s.noteOutcome(to, h)
	return c
}

// welcome gives a peer that has no zone one half of this node's largest, or the whole if that is one of several small ones,
// if this node is among the heaviest. Under the policy relative, levelling sees to that.
func (s *situation) welcome() []change {
	sc := s.scales[zones]
	hasZone := func(place int) bool { return sc.pans[place].shards > 0 || sc.pans[place].closed }
	if sc.perCapacity(s.me) <= sc.mean || sc.heavierThan(s.me) >= len(slices.DeleteFunc(s.candidates(nil), hasZone)) {
		return nil
	}
	movable := s.movable(sc)
	if len(movable) == 0 {
		return nil
	}
	h := slices.MinFunc(movable, largestFirst)
	newcomers := slices.DeleteFunc(s.takers(h.Shard), hasZone)
	small := float64(h.Entries) < 2*max(minShare, sc.finest)
	if len(newcomers) == 0 || small && (len(movable) == 1 || sc.byCount) {
		return nil
	}
	to, half := s.choose(h.Shard, newcomers), shard.Holding{Shard: h.Shard, Entries: h.Entries / 2}
	if small {
		c := s.moveWithin(sc, h, to, sc.size(h))
		c.held = s.heldWhileGrowing(sc)
		return []change{c}
	}
	return []change{{
		why: "should be shared with nodes that have no zone", old: []shard.Holding{h},
		held: s.heldWhileGrowing(sc), done: s.noteOutcome(to, half),
		prepare: func(c *change) (err error) {
			c.successors, err = s.pieces(h, h.Entries)
			if err != nil {
				return err
			}
			last := len(c.successors) - 1
			c.successors[last] = s.handedTo(c.successors[last], to)
			// With this ceiling the peer declines if it has got a zone meanwhile.
			c.ahead = []copyAhead{{s.holder(to), &protocol.Stage{
				Shard: partOf(h.Shard, c.successors[last].Region), Entries: half.Entries, Ceiling: half.Entries + 1, Spaces: spacesOf[zones],
			}}}
			return nil
		},
	}}
}

// partOf names some of a shard's keys, to be copied ahead.
func partOf(s *protocol.Shard, r *protocol.Region) *protocol.Shard {
	return &protocol.Shard{Id: s.Id, Generation: s.Generation, Region: r, Holders: s.Holders}
}
