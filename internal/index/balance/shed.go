package balance

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

const (
	// overAverage is the multiple of an average above which the policies local and overall find a node overloaded.
	overAverage = 1.25
	// maxShedding bounds the zones of a node whose bounds one pass considers.
	maxShedding = 4
)

// frontier is one bound, with the zones on this node's side of it and those across it.
type frontier struct {
	// path ends with this node's side of the bound.
	path      []*protocol.Cut
	near, far []shard.Holding
}

func (f *frontier) depth() int { return len(f.path) - 1 }

// shed looks for a bound to move toward this node, the nearest splits of its largest zones first.
func (s *situation) shed(ctx context.Context) []change {
	sc := s.scales[zones]
	if sc.byCount || s.surplus(0) <= 0 {
		return nil
	}
	movable := s.movable(sc)
	slices.SortStableFunc(movable, largestFirst)
	for _, h := range movable[:min(len(movable), maxShedding)] {
		cuts := h.Shard.Region.Cuts
		f := frontier{near: []shard.Holding{h}}
		for depth := len(cuts) - 1; depth >= 0; depth-- {
			across := &protocol.Cut{Dimension: cuts[depth].Dimension, Bound: cuts[depth].Bound, Upper: !cuts[depth].Upper}
			f.path, f.far = cuts[:depth+1], s.zonesUnder(ctx, append(slices.Clip(cuts[:depth]), across))
			unfit := func(h shard.Holding) bool {
				return !s.allServe(h.Shard) || slices.ContainsFunc(h.Shard.Holders, s.isFull)
			}
			if len(f.far) == 0 || len(f.near)+len(f.far) > maxBoundZones || slices.ContainsFunc(f.far, unfit) {
				break
			}
			if bound := s.betterBound(ctx, &f); bound != nil {
				return []change{s.offer(&f, bound)}
			}
			f.near = append(f.near, f.far...)
		}
	}
	return s.unload(movable)
}

// unload hands over a whole zone when no bound helps: this node may hold both sides
// of its nearest splits, and the farther ones have too many zones to move.
func (s *situation) unload(movable []shard.Holding) []change {
	sc := s.scales[zones]
	if s.surplus(sc.mean) <= 0 {
		return nil
	}
	for _, h := range movable {
		// The peer must end up no heavier than this node does.
		left := (sc.weight(s.me) - sc.size(h)) / sc.pans[s.me].capacity
		if sc.size(h) <= sc.finest || left <= 0 {
			continue
		}
		fitting := slices.DeleteFunc(s.candidates(h.Shard.Holders), func(to int) bool {
			return sc.pans[to].closed || sc.weight(to)+sc.size(h) > left*sc.pans[to].capacity
		})
		if to := s.choose(h.Shard, fitting); to >= 0 {
			held := s.heldWhileGrowing(sc)
			c := s.moveWithin(sc, h, to, left*sc.pans[to].capacity)
			c.held = held
			return []change{c}
		}
	}
	return nil
}

// surplus returns the entries that the policy wants this node to lose, given the
// average load of the peers across a bound.
func (s *situation) surplus(across float64) float64 {
	sc := s.scales[zones]
	own, capacity := sc.perCapacity(s.me), sc.pans[s.me].capacity
	switch policy := s.Settings.Balance; {
	case policy == threshold && sc.state(s.me) == overloaded:
		return sc.excess(s.me)
	case policy == local && own > overAverage*across && own > float64(s.Settings.Bucket):
		return (own - across) * capacity / 2
	case policy == overall && own > overAverage*sc.mean:
		return own * capacity / 2
	default:
		return 0
	}
}

// betterBound returns a value for the bound that sheds the surplus, or as much of
// it as leaves the loads more even. It returns nil if there is none.
func (s *situation) betterBound(ctx context.Context, f *frontier) []byte {
	sc := s.scales[zones]
	var across []float64
	var sum float64
	for _, h := range f.far {
		for _, holder := range h.Shard.Holders {
			if place := s.place(holder.Peer); place >= 0 && place != s.me {
				across, sum = append(across, sc.perCapacity(place)), sum+sc.perCapacity(place)
			}
		}
	}
	if len(across) == 0 || slices.Min(across) >= sc.perCapacity(s.me) {
		return nil
	}
	surplus := s.surplus(sum / float64(len(across)))
	if surplus <= 0 {
		return nil
	}
	samples := make([][]point, len(f.near))
	var own []point
	for i, h := range f.near {
		var err error
		samples[i], err = s.sampleOf(ctx, h)
		if err != nil {
			s.Logger.Debug("a zone cannot be sampled now", "error", err)
			return nil
		}
		if holds(h.Shard.Holders, s.self.Peer) {
			own = append(own, samples[i]...)
		}
	}
	cut := f.path[f.depth()]
	slices.SortFunc(own, func(a, b point) int { return a.fields.Compare(&b.fields, cut.Dimension) })
	for ; surplus >= max(1, tolerance*sc.weight(s.me)); surplus /= 2 {
		if bound := boundShedding(own, cut.Upper, surplus); bound != nil && s.evens(f, samples, bound) {
			return bound
		}
	}
	return nil
}

// boundShedding returns the bound that cuts about so many entries off some sorted
// points, from the low end if they lie above the bound. At least one point stays.
func boundShedding(points []point, upper bool, entries float64) []byte {
	for n := 1; n < len(points); n++ {
		lost, bound := len(points)-n, len(points)-n
		if upper {
			lost, bound = n-1, n
		}
		entries -= points[lost].entries
		if entries <= 0 {
			return points[bound].key
		}
	}
	return nil
}

// evens reports whether moving the bound lightens this node and clearly lowers the
// sum of the squared loads. The margin is for the samples' error; with it, bounds come to rest.
func (s *situation) evens(f *frontier, samples [][]point, bound []byte) bool {
	moved := can.MoveBound(shardsOf(slices.Concat(f.far, f.near)), f.depth(), bound)
	if moved == nil {
		return false
	}
	fences := make([]region.Fence, len(f.far))
	for i := range fences {
		fences[i] = region.NewFence(moved[i].Region.Cuts[f.depth()+1:])
	}
	gains := make([]float64, len(moved))
	cut, at := f.path[f.depth()], region.Split(bound)
	for from, points := range samples {
		for _, p := range points {
			if (p.fields.Compare(&at, cut.Dimension) >= 0) == cut.Upper {
				continue
			}
			if to := slices.IndexFunc(fences, func(fence region.Fence) bool { return fence.Admits(p.key) }); to >= 0 {
				gains[to] += p.entries
				gains[len(f.far)+from] -= p.entries
			}
		}
	}
	var places []int
	changes := map[int]float64{}
	for i, zone := range moved {
		for _, holder := range zone.Holders {
			if place := s.place(holder.Peer); place >= 0 {
				places = append(places, place)
				changes[place] += gains[i]
			}
		}
	}
	slices.Sort(places)
	sc := s.scales[zones]
	var rise float64
	for _, place := range slices.Compact(places) {
		const margin = 1.5
		by := changes[place]
		rise += (2*sc.weight(place) + margin*by) * by / sc.pans[place].capacity
	}
	return rise < 0 && -changes[s.me] >= tolerance*sc.weight(s.me)/2
}

// offer sends a bound to the one node that decides on it: the first holder of the lowest zone under its split.
func (s *situation) offer(f *frontier, bound []byte) change {
	offer := &protocol.BoundOffer{Bound: bound}
	for _, cut := range f.path {
		offer.Path = append(offer.Path, &protocol.ZoneCut{Dimension: cut.Dimension, Bound: cut.Bound, Upper: cut.Upper})
	}
	arbiter := s.self.Peer
	for _, h := range slices.Concat(f.near, f.far) {
		if !slices.ContainsFunc(h.Shard.Region.Cuts[f.depth():], (*protocol.Cut).GetUpper) {
			arbiter = h.Shard.Holders[0].Peer
		}
	}
	growing := s.heldWhileGrowing(s.scales[zones])
	return change{
		why: "should have a bound moved",
		// The peers' loads after one offer must be heard of before the next.
		held: func() bool { return growing() || s.within(s.offeredAt, s.gossipDelay()) },
		done: func(error) { s.offeredAt = s.now },
		offer: func(ctx context.Context) error {
			_, err := s.call(ctx, arbiter, &protocol.Route{Op: &protocol.Route_Offer{Offer: offer}})
			return err
		},
	}
}
