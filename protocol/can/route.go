package can

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxHops bounds the length of a search's trail.
	maxHops = 32
	// maxTries bounds the peers that one node tries for one part of a search.
	maxTries = 3
	// maxBranches bounds the calls that one search has under way at one node.
	maxBranches = 8
	// maxFound bounds the zones in an answer. The rest take another search.
	maxFound = 1024
)

// reached is the outcome of a search.
type reached struct {
	zones []*protocol.Shard
	hops  int
}

func (o *Overlay) serveSearch(ctx context.Context, search *protocol.ZoneSearch) *protocol.Response {
	q, err := queryFromWire(search)
	if err != nil {
		return &protocol.Response{Error: err.Error()}
	}
	var r reached
	if search.KnownOnly {
		for _, p := range o.known.parts(q) {
			if p.zone != nil && len(r.zones) < maxFound {
				r.zones = append(r.zones, p.zone)
			}
		}
	} else {
		r = o.multicast(ctx, q, append(slices.Clip(search.Trail), o.config.Peer))
	}
	return &protocol.Response{Shards: r.zones, Routed: &protocol.Routed{Hops: uint32(r.hops)}}
}

// multicast sends each part of a query its own way. Parts share no key, so no
// zone is reached twice. The trail ends with this node.
func (o *Overlay) multicast(ctx context.Context, q *query, trail []string) reached {
	parts := o.known.parts(q)
	parts = parts[:min(len(parts), maxFound)]
	results := make([]reached, len(parts))
	run.Each(o.config.Runtime, len(parts), maxBranches, func(i int) { results[i] = o.reach(ctx, q, parts[i], trail) })
	var all reached
	for _, r := range results {
		all.zones, all.hops = append(all.zones, r.zones...), max(all.hops, r.hops)
	}
	all.zones = all.zones[:min(len(all.zones), maxFound)]
	return all
}

// reach takes a query to one part: straight to a known zone, and greedily toward an unknown one.
func (o *Overlay) reach(ctx context.Context, q *query, p part, trail []string) reached {
	if p.zone == nil {
		peers := o.holders(o.known.toward(p), trail)
		if len(peers) == 0 {
			peers = o.anyMembers(trail)
		}
		return o.forward(ctx, q.within(p.path), trail, peers)
	}
	known := []*protocol.Shard{p.zone}
	if !o.holds(p.zone) {
		if r := o.forward(ctx, q.within(p.path), trail, o.holders(known, trail)); len(r.zones) > 0 {
			return r
		}
	}
	// A zone out of reach is still the best word there is on who holds its keys.
	return reached{zones: known}
}

// forward passes a query to the first of some peers that answers. It does not try
// again after an empty answer, which would multiply the calls at every hop.
func (o *Overlay) forward(ctx context.Context, q *query, trail, peers []string) reached {
	if len(trail) > maxHops {
		return reached{}
	}
	route := &protocol.Route{Op: &protocol.Route_Search{Search: q.wire(trail)}}
	for _, peer := range peers {
		if resp, err := o.call(ctx, peer, route); err == nil {
			return reached{resp.Shards, int(resp.Routed.GetHops()) + 1}
		}
	}
	return reached{}
}

func (o *Overlay) holds(zone *protocol.Shard) bool {
	return slices.ContainsFunc(zone.Holders, func(h *protocol.Holder) bool { return h.Peer == o.config.Peer })
}

// holders returns the first few living holders of some zones that are not on the trail.
func (o *Overlay) holders(zones []*protocol.Shard, trail []string) []string {
	var peers []string
	for _, zone := range zones {
		for _, h := range zone.Holders {
			if slices.Contains(trail, h.Peer) || slices.Contains(peers, h.Peer) || !o.config.Roster.Alive(h.Peer) {
				continue
			}
			peers = append(peers, h.Peer)
			if len(peers) == maxTries {
				return peers
			}
		}
	}
	return peers
}

// anyMembers returns a few living storage members that are not on the trail, from a random one on.
func (o *Overlay) anyMembers(trail []string) []string {
	members := o.config.Roster.Members()
	start := o.config.Runtime.Random() >> 1
	var peers []string
	for i := 0; i < len(members) && len(peers) < maxTries; i++ {
		m := &members[(start+uint64(i))%uint64(len(members))]
		if m.Alive && m.Role == member.Storage && !slices.Contains(trail, m.Peer) {
			peers = append(peers, m.Peer)
		}
	}
	return peers
}
