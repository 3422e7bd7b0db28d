package balance

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

const (
	// maxShedding bounds the zones of a node whose bounds one pass considers.
	maxShedding = 8
	// maxSampled bounds the zones that touch a bound on this node's side, each of which is sampled.
	maxSampled = 16
	// An offer is repeated after offerInterval. If the zone has not changed within offerPatience, its bounds are left alone.
	offerInterval = time.Second
	offerPatience = 10 * time.Second
	// margin overrates what a peer gains or loses, to allow for the samples' error. With it, bounds come to rest.
	margin = 1.5
)

// frontier is one bound, with the zones on this node's side of it and those across it.
type frontier struct {
	// path ends with this node's side of the bound.
	path      []*protocol.Cut
	near, far []shard.Holding
}

func (f *frontier) depth() int { return len(f.path) - 1 }

func (f *frontier) cut() *protocol.Cut { return f.path[f.depth()] }

// touches is false for a zone with another bound between it and this one. Its keys cannot change sides.
func (f *frontier) touches(zone shard.Holding) bool {
	cuts := zone.Shard.Region.Cuts[f.depth():]
	return !slices.ContainsFunc(cuts[1:], func(c *protocol.Cut) bool { return c.Dimension == cuts[0].Dimension && c.Upper == cuts[0].Upper })
}

func (f *frontier) touching(zones []shard.Holding) []shard.Holding {
	return slices.DeleteFunc(slices.Clone(zones), func(zone shard.Holding) bool { return !f.touches(zone) })
}

// goal is what a policy asks of a bound move.
type goal struct {
	// This node should lose from least to most entries.
	least, most float64
	// allows, unless nil, says whether a peer may gain so many entries, or lose them if the number is negative.
	allows func(place int, gain float64) bool
}

// seekBound looks for a bound to move toward this node, at the nearest splits of some of its zones first.
// goalAcross is given the places of the other peers that hold zones across a bound.
func (s *situation) seekBound(ctx context.Context, own []shard.Holding, goalAcross func(places []int) goal) []change {
	slices.SortStableFunc(own, largestFirst)
	own = slices.DeleteFunc(own, s.isSpurned)
	unfit := func(h shard.Holding) bool {
		return !s.allServe(h.Shard) || slices.ContainsFunc(h.Shard.Holders, s.isFull)
	}
	isOwn := func(h shard.Holding) bool { return holds(h.Shard.Holders, s.self.Peer) }
	// The paths from two zones meet, and what lies above has been tried by then.
	var tried [][]*protocol.Cut
	for _, h := range own[:min(len(own), maxShedding)] {
		cuts := h.Shard.Region.Cuts
		f := frontier{near: []shard.Holding{h}}
		for depth := len(cuts) - 1; depth >= 0 && !slices.ContainsFunc(tried, isPath(cuts[:depth+1])); depth-- {
			tried = append(tried, cuts[:depth+1])
			across := &protocol.Cut{Dimension: cuts[depth].Dimension, Bound: cuts[depth].Bound, Upper: !cuts[depth].Upper}
			f.path, f.far = cuts[:depth+1], s.zonesUnder(ctx, append(slices.Clip(cuts[:depth]), across))
			if !f.isWhole() || len(f.near)+len(f.far) > maxBoundZones || slices.ContainsFunc(f.far, unfit) {
				break
			}
			// Loads are asked for only once the gossiped ones give hope.
			if slices.ContainsFunc(f.touching(f.near), isOwn) && s.betterBound(ctx, &f, goalAcross) != nil {
				s.consult(ctx, s.othersHolding(f.touching(slices.Concat(f.far, f.near))))
				if bound := s.betterBound(ctx, &f, goalAcross); bound != nil {
					return []change{s.offer(&f, bound)}
				}
			}
			f.near = append(f.near, f.far...)
		}
	}
	return nil
}

func isPath(path []*protocol.Cut) func([]*protocol.Cut) bool {
	return func(other []*protocol.Cut) bool {
		return slices.EqualFunc(path, other, func(a, b *protocol.Cut) bool { return a.Upper == b.Upper && region.SameBound(a, b) })
	}
}

// isWhole is false if the zones across the bound could not be reached, or if the bound has moved or gone meanwhile.
func (f *frontier) isWhole() bool {
	return len(f.far) > 0 && !slices.ContainsFunc(f.far, func(zone shard.Holding) bool {
		cuts := zone.Shard.Region.Cuts
		return len(cuts) < len(f.path) || !slices.EqualFunc(cuts[:len(f.path)], f.path, region.SameBound)
	})
}

// othersHolding returns the places of the peers, other than this node, that hold some zones.
func (s *situation) othersHolding(zones []shard.Holding) (places []int) {
	for _, h := range zones {
		for _, holder := range h.Shard.Holders {
			if place := s.place(holder.Peer); place != s.me && !slices.Contains(places, place) {
				places = append(places, place)
			}
		}
	}
	return places
}

// crossing is a point of the zone that it would leave.
type crossing struct {
	*point
	from *protocol.Shard
}

// betterBound returns the value for a bound that does most toward a goal and leaves the loads more even, or nil if there is none.
// It takes the sampled points across one by one, the nearest first.
func (s *situation) betterBound(ctx context.Context, f *frontier, goalAcross func([]int) goal) []byte {
	sc, near, far := s.scales[zones], f.touching(f.near), f.touching(f.far)
	across := s.othersHolding(far)
	if !slices.ContainsFunc(across, func(place int) bool { return sc.perCapacity(place) < sc.perCapacity(s.me) }) {
		return nil
	}
	g := goalAcross(across)
	if g.most <= 0 || g.most < g.least || len(near) > maxSampled || !s.mayAll(g, near, far, -1) || !s.mayAll(g, far, near, 1) {
		return nil
	}
	crossings, fences := s.crossings(ctx, f, near), make([]region.Fence, len(far))
	for i, zone := range far {
		fences[i] = region.NewFence(zone.Shard.Region.Cuts[len(f.path):])
	}
	var bound []byte
	// rise is that of the sum of the squared loads.
	gains, rise, allowed := map[int]float64{}, 0.0, true
	shift := func(from, to *protocol.Shard, entries float64) {
		for _, holder := range from.Holders {
			if place := s.place(holder.Peer); !holds(to.Holders, holder.Peer) {
				rise += (2*sc.weight(place) + margin*(2*gains[place]+entries)) * entries / sc.pans[place].capacity
				gains[place] += entries
				allowed = allowed && (g.allows == nil || g.allows(place, gains[place]))
			}
		}
	}
	// The last point stays.
	for i := 0; i+1 < len(crossings) && -gains[s.me] < g.most; i++ {
		c := crossings[i]
		to := slices.IndexFunc(fences, func(fence region.Fence) bool { return fence.Admits(c.key) })
		if to < 0 {
			break
		}
		shift(c.from, far[to].Shard, -c.entries)
		shift(far[to].Shard, c.from, c.entries)
		if !allowed {
			break
		}
		if rise < 0 && -gains[s.me] >= g.least {
			// A bound belongs to its upper side.
			bound = crossings[i+rank(f.cut().Upper)].key
		}
	}
	if bound == nil || can.MoveBound(shardsOf(slices.Concat(near, far)), f.depth(), bound) == nil {
		return nil
	}
	return bound
}

// mayAll reports whether each peer that holds zones on only one side of a bound may gain its part of the least that a goal asks, or lose it if sign is -1.
func (s *situation) mayAll(g goal, side, other []shard.Holding, sign float64) bool {
	onBoth := s.othersHolding(other)
	return g.allows == nil || !slices.ContainsFunc(s.othersHolding(side), func(place int) bool {
		return !slices.Contains(onBoth, place) && !g.allows(place, sign*g.least/float64(len(side)))
	})
}

// crossings returns the points of some zones that a bound can pass before it meets another in its dimension, the nearest first.
func (s *situation) crossings(ctx context.Context, f *frontier, near []shard.Holding) (crossings []crossing) {
	cut := f.cut()
	var behind []*protocol.Cut
	for _, h := range near {
		for _, c := range h.Shard.Region.Cuts[len(f.path):] {
			if c.Dimension == cut.Dimension {
				behind = append(behind, c)
			}
		}
	}
	reach := region.NewFence(behind)
	for _, h := range near {
		points, err := s.sampleOf(ctx, h)
		if err != nil {
			s.Logger.Debug("a zone cannot be sampled now", "error", err)
			return nil
		}
		for i := range points {
			if reach.Admits(points[i].key) {
				crossings = append(crossings, crossing{&points[i], h.Shard})
			}
		}
	}
	slices.SortFunc(crossings, func(a, b crossing) int { return a.fields.Compare(&b.fields, cut.Dimension) })
	if !cut.Upper {
		slices.Reverse(crossings)
	}
	return crossings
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
		why:  "should have a bound moved",
		held: func() bool { return growing() || s.within(s.offeredAt, offerInterval) },
		done: func(error) { s.noteOffer(f.near) },
		offer: func(ctx context.Context) error {
			_, err := s.call(ctx, arbiter, &protocol.Route{Op: &protocol.Route_Offer{Offer: offer}})
			return err
		},
	}
}

func (s *situation) noteOffer(near []shard.Holding) {
	s.offeredAt = s.now
	s.mu.Lock()
	defer s.mu.Unlock()
	for id := range s.firstOffered {
		if !slices.ContainsFunc(s.holdings, func(h shard.Holding) bool { return h.Shard.Id == id }) {
			delete(s.firstOffered, id)
		}
	}
	for _, zone := range near {
		if s.firstOffered[zone.Shard.Id].IsZero() {
			s.firstOffered[zone.Shard.Id] = s.now
		}
	}
}

// isSpurned reports whether offers have failed to change a zone, so that its load must go some other way.
func (s *situation) isSpurned(zone shard.Holding) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	first := s.firstOffered[zone.Shard.Id]
	return !first.IsZero() && !s.within(first, offerPatience)
}
