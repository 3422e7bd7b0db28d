package route

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Cover returns shards that hold all of a set, in the order of their spans.
func (rt *Router) Cover(ctx context.Context, set region.Set, stats *readstats.Cost) ([]*protocol.Shard, error) {
	if len(set.Spans) == 0 {
		return nil, nil
	}
	for {
		shards, gap := rt.Map(set.Space()).Cover(set)
		if gap == nil {
			return shards, nil
		}
		if err := rt.locate(ctx, *gap, set.Spans.Hull().Hi, stats); err != nil {
			return nil, err
		}
	}
}

// ShardAt returns the shard that holds key. The caller goes on to keys below upTo.
func (rt *Router) ShardAt(ctx context.Context, key, upTo []byte) (*protocol.Shard, error) {
	for {
		if s := rt.Map(key[0]).At(key); s != nil {
			return s, nil
		}
		if err := rt.locate(ctx, pointSet(key), upTo, nil); err != nil {
			return nil, err
		}
	}
}

func pointSet(key []byte) region.Set {
	var box region.Box
	for d, field := range region.Split(key) {
		box[d] = region.Point(field)
	}
	return region.Set{Spans: region.Spans{region.Point(key)}, Box: &box}
}

// locate narrows a gap in a Map. Finding nothing means "look again", never "no data".
func (rt *Router) locate(ctx context.Context, gap region.Set, upTo []byte, stats *readstats.Cost) error {
	m := rt.Map(gap.Space())
	_, missing := m.Cover(gap)
	if missing == nil {
		return nil
	}
	gap = *missing
	narrowed := func() bool {
		_, left := m.Cover(gap)
		return left == nil || len(left.Cuts) != len(gap.Cuts) || !slices.Equal(left.Spans[0].Lo, gap.Spans[0].Lo)
	}
	deadline := rt.Runtime.Now().Add(unreachablePatience)
	for attempt := 0; ; attempt++ {
		found, lookups := m.Search(ctx, gap, attempt > 0)
		if stats != nil {
			stats.Lookups.Add(int64(lookups))
		}
		rt.Note(found...)
		if !rt.Strict && len(found) == 1 && meta.Valid(found[0]) {
			rt.listBeyond(ctx, found[0], upTo)
		}
		if narrowed() {
			return nil
		}
		rt.fallBack(ctx, gap)
		if narrowed() {
			return nil
		}
		if rt.Runtime.Now().After(deadline) || rt.calls.IsAloneWithRemains() {
			return fmt.Errorf("%w: no member within reach knows who holds part of the data%s", fault.ErrUnavailable, rt.calls.AdviceOnGap())
		}
		if err := run.Sleep(ctx, rt.Runtime, min(10*time.Millisecond<<attempt, 500*time.Millisecond)); err != nil {
			return err
		}
	}
}

// listBeyond saves look-ups: a holder of one shard often holds the next ones too.
func (rt *Router) listBeyond(ctx context.Context, s *protocol.Shard, upTo []byte) {
	beyond := &protocol.Region{Lo: s.Region.Hi, Hi: upTo}
	if region.SpanOf(beyond).Empty() {
		return
	}
	var peers []string
	for _, h := range s.Holders {
		if rt.Alive(h.Peer) {
			peers = append(peers, h.Peer)
		}
	}
	rt.listAt(ctx, peers, beyond)
}

// fallBack is for when a Map's own search falls short.
func (rt *Router) fallBack(ctx context.Context, set region.Set) {
	if !rt.Strict {
		rt.fallbacks.Add(1)
		rt.askAround(ctx, set)
	}
}

// Fallbacks returns how often members have been asked what they hold, since a search fell short or a shard did not answer.
func (rt *Router) Fallbacks() uint64 { return rt.fallbacks.Load() }

// askAround asks members directly which shards of a set they hold.
func (rt *Router) askAround(ctx context.Context, set region.Set) []*protocol.Shard {
	var peers []string
	for _, m := range rt.Roster.Members() {
		if m.Alive && m.Incarnation != 0 && rt.calls.Believes(m.Peer) {
			peers = append(peers, m.Peer)
		}
	}
	for len(peers) > maxAsked {
		i := int(rt.Runtime.Random() % uint64(len(peers)))
		peers = slices.Delete(peers, i, i+1)
	}
	hull := set.Spans.Hull()
	return rt.listAt(ctx, peers, &protocol.Region{Lo: hull.Lo, Hi: hull.Hi, Cuts: set.Cuts})
}

func (rt *Router) listAt(ctx context.Context, peers []string, r *protocol.Region) []*protocol.Shard {
	lists := make([][]*protocol.Shard, len(peers))
	req := &protocol.Request{Op: &protocol.Request_List{List: &protocol.List{Region: r}}}
	run.Each(rt.Runtime, len(peers), maxAsked, func(i int) {
		if resp, err := rt.calls.Call(ctx, peers[i], req); err == nil {
			lists[i] = resp.Shards
			rt.Note(resp.Shards...)
		}
	})
	return slices.Concat(lists...)
}

// WithinReach returns the latest shards of a set that living members hold, in the order of their spans.
func (rt *Router) WithinReach(ctx context.Context, set region.Set) []*protocol.Shard {
	listed := slices.DeleteFunc(rt.askAround(ctx, set), func(s *protocol.Shard) bool { return !meta.Valid(s) })
	slices.SortStableFunc(listed, func(a, b *protocol.Shard) int { return cmp.Compare(b.Generation, a.Generation) })
	var latest []*protocol.Shard
	for _, s := range listed {
		if !slices.ContainsFunc(latest, func(later *protocol.Shard) bool { return region.Overlap(s.Region, later.Region) }) {
			latest = append(latest, s)
		}
	}
	slices.SortStableFunc(latest, func(a, b *protocol.Shard) int { return slices.Compare(a.Region.Lo, b.Region.Lo) })
	return latest
}
