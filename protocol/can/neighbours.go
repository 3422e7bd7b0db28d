package can

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A round of repair follows within busyInterval of a change to the node's zones
	// or of a round that brought news, and otherwise after idleInterval.
	busyInterval = 3 * time.Second
	idleInterval = 30 * time.Second
	// One round looks at maxTended zones, asks maxChecked peers whether they still
	// hold theirs, and makes maxPulls searches of each kind.
	maxTended  = 256
	maxChecked = 16
	maxPulls   = 64
)

// Run keeps the neighbour tables in repair until ctx ends.
func (o *Overlay) Run(ctx context.Context) {
	var tended []*protocol.Shard
	var due time.Time
	for run.Sleep(ctx, o.config.Runtime, busyInterval) == nil {
		held, now := o.config.Held(), o.config.Runtime.Now()
		if now.Before(due) && slices.Equal(held, tended) {
			continue
		}
		tended, due = held, now
		if !o.Repair(ctx) {
			due = now.Add(idleInterval)
		}
	}
}

// border is a part of the space beside one of this node's zones.
type border struct {
	part
	of *query
}

// Repair makes one round of pulls for the neighbours of the node's zones, and
// reports whether it learned anything.
func (o *Overlay) Repair(ctx context.Context) (news bool) {
	r := &round{Overlay: o, trail: []string{o.config.Peer}}
	zones := someOf(o.config.Runtime, o.config.Held(), maxTended)
	borders, lacking := o.borders(zones)
	if len(lacking) > 0 {
		each(o.config.Runtime, lacking, maxPulls, func(zone *protocol.Shard) { r.inherit(ctx, zone) })
		borders, _ = o.borders(zones)
	}
	var unknown, orphaned []border
	byHolder := map[string][]border{}
	for _, b := range borders {
		if b.zone == nil {
			unknown = append(unknown, b)
		} else if peers := o.holders([]*protocol.Shard{b.zone}, r.trail); len(peers) > 0 {
			byHolder[peers[0]] = append(byHolder[peers[0]], b)
		} else {
			orphaned = append(orphaned, b)
		}
	}
	each(o.config.Runtime, unknown, maxPulls, func(b border) { r.learn(o.reach(ctx, b.of, b.part, r.trail).zones) })
	each(o.config.Runtime, orphaned, maxPulls, func(b border) {
		r.learn(o.forward(ctx, b.of.within(b.path), r.trail, o.anyMembers(r.trail)).zones)
	})
	each(o.config.Runtime, slices.Sorted(maps.Keys(byHolder)), maxChecked, func(peer string) { r.check(ctx, peer, byHolder[peer]) })
	return r.news.Load()
}

// borders returns what lies beside some zones, apart from this node's own, and
// which of the zones lack a neighbour.
func (o *Overlay) borders(zones []*protocol.Shard) (borders []border, lacking []*protocol.Shard) {
	seen := map[uint64]bool{}
	for _, zone := range zones {
		q, whole := &query{beside: placeOf(zone)}, true
		for _, p := range o.known.parts(q) {
			if p.zone == nil {
				borders, whole = append(borders, border{p, q}), false
			} else if !seen[p.zone.Id] && !o.holds(p.zone) {
				borders, seen[p.zone.Id] = append(borders, border{p, q}), true
			}
		}
		if !whole {
			lacking = append(lacking, zone)
		}
	}
	return borders, lacking
}

// round is one Repair. A pull that fails is left to a later round.
type round struct {
	*Overlay
	trail []string
	news  atomic.Bool
}

func (r *round) learn(zones []*protocol.Shard) {
	for _, zone := range zones {
		if r.known.learn(zone) {
			r.news.Store(true)
		}
	}
}

// inherit copies a zone's neighbours from those who held its keys before.
func (r *round) inherit(ctx context.Context, zone *protocol.Shard) {
	search := (&query{beside: placeOf(zone)}).wire(nil)
	search.KnownOnly = true
	for _, peer := range r.holders(r.config.Predecessors(zone.Id), r.trail) {
		if resp, err := r.call(ctx, peer, &protocol.Route{Op: &protocol.Route_Search{Search: search}}); err == nil {
			r.learn(resp.Shards)
		}
	}
}

// check asks a peer which of some neighbours it has given up, and follows those to their successors.
func (r *round) check(ctx context.Context, peer string, neighbours []border) {
	check := &protocol.ZoneCheck{}
	for _, b := range neighbours {
		check.Zones = append(check.Zones, b.zone.Id)
	}
	resp, err := r.call(ctx, peer, &protocol.Route{Op: &protocol.Route_Check{Check: check}})
	if err != nil {
		return
	}
	gone := resp.Routed.GetGone()
	gone = gone[:min(len(gone), maxPulls)]
	for _, b := range neighbours {
		if slices.Contains(gone, b.zone.Id) {
			r.learn(r.reach(ctx, b.of, b.part, r.trail).zones)
		}
	}
}

func (o *Overlay) serveCheck(check *protocol.ZoneCheck) *protocol.Response {
	held := map[uint64]bool{}
	for _, zone := range o.config.Held() {
		held[zone.Id] = true
	}
	gone := slices.DeleteFunc(slices.Clone(check.Zones), func(id uint64) bool { return held[id] })
	return &protocol.Response{Routed: &protocol.Routed{Gone: gone}}
}

// someOf returns at most limit items, from a random one on.
func someOf[T any](rt run.Runtime, items []T, limit int) []T {
	if len(items) <= limit {
		return items
	}
	start := rt.Random() % uint64(len(items))
	return slices.Concat(items[start:], items[:start])[:limit]
}

func each[T any](rt run.Runtime, items []T, limit int, work func(T)) {
	items = someOf(rt, items, limit)
	run.Each(rt, len(items), maxBranches, func(i int) { work(items[i]) })
}
