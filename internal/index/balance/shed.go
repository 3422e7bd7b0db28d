package balance

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
)

const (
	// overAverage is the multiple of an average above which the policies local and overall find a node overloaded.
	overAverage = 1.25
	// boundPart is the least that the policy relative wants a node to lose by a bound, as a part of what a split could give one peer.
	boundPart = 0.25
)

// levelByBound is how the policy relative first tries to level the CAN. A bound move makes no new zone, and moves
// only what a peer lacks. It must leave each peer that gains or loses well within normal, or nearer to it from its side.
func (s *situation) levelByBound(ctx context.Context) []change {
	sc := s.scales[zones]
	// Where a bound would help, so would a split. So only a pass that is free to act has the zones sampled.
	if !s.acting || !sc.isDivisible(s.me) || !s.gives(sc) || s.heldWhileGrowing(sc)() {
		return nil
	}
	// A node that is far above the mean first serves the underloaded, many in each pass.
	if _, lacking := sc.imbalance(); lacking > 0 && sc.isFarAbove(s.me) {
		return nil
	}
	least := max(sc.finest/2, boundPart*min(sc.excess(s.me), s.mostRoom(sc, s.candidates(nil))))
	own := slices.DeleteFunc(s.movable(sc), func(h shard.Holding) bool { return s.mostRoom(sc, s.takers(h.Shard)) == 0 })
	return s.seekBound(ctx, own, func(across []int) goal {
		var wanted float64
		for _, place := range across {
			if s.room(sc, place) > 0 {
				wanted += sc.slack(place)/2 - sc.excess(place)
			}
		}
		return goal{least: least, most: min(max(sc.excess(s.me), least), wanted), allows: func(place int, gain float64) bool {
			after := sc.excess(place) + gain
			return gain == 0 || gain > 0 && !sc.pans[place].closed && after <= sc.slack(place)/2 || gain < 0 && after >= -sc.slack(place)/2
		}}
	})
}

func (s *situation) sheds() bool {
	return slices.Contains([]string{threshold, local, overall}, s.settings.Balance)
}

// shed is how the policies threshold, local and overall level the CAN.
func (s *situation) shed(ctx context.Context) []change {
	sc := s.scales[zones]
	if sc.byCount || s.surplus(0) <= 0 {
		return nil
	}
	// While changes are held, the zones are not worth sampling.
	if s.acting && s.heldWhileGrowing(sc)() {
		return []change{{why: "may need a bound moved", held: func() bool { return true }}}
	}
	offers := s.seekBound(ctx, s.movable(sc), func(across []int) goal {
		var sum float64
		for _, place := range across {
			sum += sc.perCapacity(place)
		}
		return goal{least: max(1, tolerance*sc.weight(s.me)), most: s.surplus(sum / float64(len(across)))}
	})
	if len(offers) > 0 || s.surplus(sc.mean) <= 0 {
		return offers
	}
	changes := s.unload(sc)
	for i := range changes {
		changes[i].held = s.heldWhileGrowing(sc)
	}
	return changes
}

// unload hands over a zone when no bound helps, since all the peers beside this node are as heavy. If none fits a lighter peer, it halves the largest.
func (s *situation) unload(sc *scale) []change {
	movable := slices.DeleteFunc(s.movable(sc), func(h shard.Holding) bool { return sc.size(h) <= sc.finest })
	slices.SortStableFunc(movable, largestFirst)
	var halving []change
	for _, h := range movable {
		// The peer must end up no heavier than this node does.
		left := (sc.weight(s.me) - sc.size(h)) / sc.pans[s.me].capacity
		takers := slices.DeleteFunc(s.takers(h.Shard), func(to int) bool { return sc.pans[to].closed })
		isLight := func(to int) bool { return overAverage*sc.perCapacity(to) < sc.perCapacity(s.me) }
		if halving == nil && sc.isDivisible(s.me) && sc.size(h) > 2*sc.finest && slices.ContainsFunc(takers, isLight) {
			halving = []change{s.split(h, h.Entries, whySplit)}
		}
		fitting := slices.DeleteFunc(takers, func(to int) bool { return sc.weight(to)+sc.size(h) > left*sc.pans[to].capacity })
		if to := s.choose(h.Shard, fitting); to >= 0 {
			return []change{s.moveWithin(sc, h, to, left*sc.pans[to].capacity)}
		}
	}
	return halving
}

// surplus returns the entries that the policy wants this node to lose, given the
// average load of the peers across a bound.
func (s *situation) surplus(across float64) float64 {
	sc := s.scales[zones]
	own, capacity := sc.perCapacity(s.me), sc.pans[s.me].capacity
	switch policy := s.settings.Balance; {
	case policy == threshold && sc.state(s.me) == overloaded:
		return sc.excess(s.me)
	case policy == local && own > overAverage*across && own > float64(s.settings.Bucket):
		return (own - across) * capacity / 2
	case policy == overall && own > overAverage*sc.mean:
		return own * capacity / 2
	default:
		return 0
	}
}
