package balance

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

const (
	// maxBoundZones bounds the zones in one bound move. Every zone under the bound's
	// split takes part, so a bound with more zones under it stays where it is.
	maxBoundZones = 128
	// maxOffers bounds the bounds for which offers wait at one node.
	maxOffers = 16
)

// Serves reports whether a call of the CAN protocol is for the Balancer.
func Serves(route *protocol.Route) bool {
	return route.GetSample() != nil || route.GetOffer() != nil || route.GetLoad() != nil
}

// Serve answers another node's request for this node's load or for a sample, or takes its offer of a bound.
func (b *Balancer) Serve(route *protocol.Route) *protocol.Response {
	if route.GetLoad() != nil {
		return &protocol.Response{Load: b.Load()}
	}
	routed := &protocol.Routed{}
	var err error
	if offer := route.GetOffer(); offer != nil {
		err = b.takeIn(offer)
	} else {
		routed.Keys, err = b.sampleOwn(route.GetSample().GetZone())
	}
	if err != nil {
		return &protocol.Response{Error: err.Error()}
	}
	return &protocol.Response{Routed: routed}
}

func (b *Balancer) call(ctx context.Context, peer string, route *protocol.Route) (*protocol.Response, error) {
	if peer != b.Shards.Self().Peer {
		return b.Shards.Call(ctx, peer, &protocol.Request{Op: &protocol.Request_Route{Route: route}})
	}
	resp := b.Serve(route)
	if resp.Error != "" {
		return nil, errors.New(resp.Error)
	}
	return resp, nil
}

func pathOf(offer *protocol.BoundOffer) []*protocol.Cut {
	path := make([]*protocol.Cut, len(offer.Path))
	for i, cut := range offer.Path {
		path[i] = &protocol.Cut{Dimension: cut.GetDimension(), Bound: cut.GetBound(), Upper: cut.GetUpper()}
	}
	return path
}

func below(a, b []byte, dimension uint32) bool {
	x, y := region.Split(a), region.Split(b)
	return x.Compare(&y, dimension) < 0
}

// takeIn keeps an offer for the next pass, unless a lower one waits for the same bound.
func (b *Balancer) takeIn(offer *protocol.BoundOffer) error {
	if len(offer.Path) == 0 || len(offer.Bound) == 0 {
		return errors.New("the offer names no bound")
	}
	defer b.Wake()
	path := pathOf(offer)
	b.mu.Lock()
	defer b.mu.Unlock()
	i := slices.IndexFunc(b.offers, func(o *protocol.BoundOffer) bool { return slices.EqualFunc(pathOf(o), path, region.SameBound) })
	switch {
	case i >= 0 && below(offer.Bound, b.offers[i].Bound, path[len(path)-1].Dimension):
		b.offers[i] = offer
	case i < 0 && len(b.offers) == maxOffers:
		return fmt.Errorf("offers for %d bounds are waiting already", maxOffers)
	case i < 0:
		b.offers = append(b.offers, offer)
	}
	return nil
}

// takeOffers empties the queue. An offer that a pass does not act on is made again if it is still wanted.
func (b *Balancer) takeOffers() []*protocol.BoundOffer {
	b.mu.Lock()
	defer b.mu.Unlock()
	offers := b.offers
	b.offers = nil
	return offers
}

// zonesUnder returns the zones within some cuts, or nil if they cannot all be reached.
func (s *situation) zonesUnder(ctx context.Context, path []*protocol.Cut) []shard.Holding {
	set := region.Of(can.Whole().Region)
	set.Cuts = path
	found, err := s.Shards.Survey(ctx, set)
	if err != nil {
		s.Logger.Debug("the zones on a bound cannot be reached now", "error", err)
		return nil
	}
	seen := map[uint64]bool{}
	return slices.DeleteFunc(found, func(h shard.Holding) bool {
		again := seen[h.Shard.Id]
		seen[h.Shard.Id] = true
		return again
	})
}

// boundMoves turns the first waiting offer whose bound is still where it was into a succession.
func (s *situation) boundMoves(ctx context.Context) []change {
	for _, offer := range s.offers {
		path := pathOf(offer)
		depth := len(path) - 1
		old := s.zonesUnder(ctx, path[:depth])
		if len(old) == 0 || len(old) > maxBoundZones {
			continue
		}
		successors := can.MoveBound(shardsOf(old), depth, offer.Bound)
		if successors == nil || !region.SameBound(old[0].Shard.Region.Cuts[depth], path[depth]) {
			continue
		}
		c := replacement("lie on a bound that is moving", old, successors...)
		lowered := below(offer.Bound, path[depth].Bound, path[depth].Dimension)
		for _, h := range old {
			if h.Shard.Region.Cuts[depth].Upper != lowered {
				c.ahead = append(c.ahead, copiesOfSlice(h.Shard, successors, depth)...)
			}
		}
		return []change{c}
	}
	return nil
}

// copiesOfSlice has the holders across a bound copy the keys that a zone loses to them.
func copiesOfSlice(loser *protocol.Shard, successors []*protocol.Shard, depth int) []copyAhead {
	var copies []copyAhead
	within := func(cuts ...*protocol.Cut) *protocol.Shard {
		r := loser.Region
		return partOf(loser, &protocol.Region{Lo: r.Lo, Hi: r.Hi, Cuts: slices.Concat(r.Cuts, cuts)})
	}
	for _, gainer := range successors {
		cuts := gainer.Region.Cuts[depth:]
		if cuts[0].Upper == loser.Region.Cuts[depth].Upper || !region.Overlap(loser.Region, gainer.Region) {
			continue
		}
		for _, to := range gainer.Holders {
			// A node stages one part of a shard. If it gains in two zones, that part is the whole slice.
			if i := slices.IndexFunc(copies, func(c copyAhead) bool { return c.to.Peer == to.Peer }); i >= 0 {
				copies[i].stage.Shard = within(cuts[0])
			} else if !holds(loser.Holders, to.Peer) {
				copies = append(copies, copyAhead{to, &protocol.Stage{Shard: within(cuts...)}})
			}
		}
	}
	return copies
}
