package can

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Config is all that an Overlay is handed from outside.
type Config struct {
	Peer      string
	Runtime   run.Runtime
	Transport shard.Transport
	Roster    member.Roster
	// Held returns the zones that the node holds, in a stable order.
	Held func() []*protocol.Shard
	// Predecessors returns the zones that a held one replaced, if they are known.
	Predecessors func(id uint64) []*protocol.Shard
}

// Overlay is one node's part in the CAN: the map of the zones it knows, among
// them the neighbours of its own, and the router of searches. It is safe for concurrent use.
type Overlay struct {
	config Config
	known  tree
}

// New returns an Overlay that knows no zone.
func New(c Config) *Overlay { return &Overlay{config: c} }

// Learn caches a zone in place of those it overlaps, unless one of them is later.
func (o *Overlay) Learn(zone *protocol.Shard) { o.known.learn(zone) }

// At returns the cached zone that holds a key, or nil.
func (o *Overlay) At(key []byte) *protocol.Shard { return o.known.at(key) }

// Cover returns the cached zones that may hold some of a set, or else a part of the set that it has no zone for.
func (o *Overlay) Cover(set region.Set) (zones []*protocol.Shard, gap *region.Set) {
	for _, p := range o.known.parts(queryOf(set)) {
		if p.zone == nil {
			hull := set.Spans.Hull()
			missing := set.Within(&protocol.Region{Lo: hull.Lo, Hi: hull.Hi, Cuts: p.path})
			return nil, &missing
		}
		zones = append(zones, p.zone)
	}
	return zones, nil
}

// Search multicasts to the zones that may hold some of a set, and returns those
// it reached and the hops to the farthest. With fresh set it starts at another member.
func (o *Overlay) Search(ctx context.Context, set region.Set, fresh bool) (found []*protocol.Shard, hops int) {
	trail := []string{o.config.Peer}
	var r reached
	if fresh {
		r = o.forward(ctx, queryOf(set), trail, o.anyMembers(trail))
	} else {
		r = o.multicast(ctx, queryOf(set), trail)
	}
	return r.zones, r.hops
}

// Serve answers a search or a check from another node.
func (o *Overlay) Serve(ctx context.Context, route *protocol.Route) *protocol.Response {
	switch {
	case route.GetSearch() != nil:
		return o.serveSearch(ctx, route.GetSearch())
	case route.GetCheck() != nil:
		return o.serveCheck(route.GetCheck())
	default:
		return &protocol.Response{Error: "it does not know this CAN call; it may run an older version"}
	}
}

// call returns a response whose zones are safe to use.
func (o *Overlay) call(ctx context.Context, peer string, route *protocol.Route) (*protocol.Response, error) {
	resp, err := o.config.Transport.Call(ctx, peer, &protocol.Request{Op: &protocol.Request_Route{Route: route}})
	if err != nil {
		return nil, err
	}
	if resp.Error != "" {
		return nil, errors.New(resp.Error)
	}
	for _, zone := range resp.Shards {
		if !shard.Valid(zone) || zone.Place != nil || !region.SpanOf(zone.Region).Covers(region.Prefix([]byte{keyspace.CAN})) {
			return nil, errors.New("it answered with a malformed zone")
		}
	}
	return resp, nil
}
