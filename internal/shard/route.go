package shard

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxListed bounds the answer to a List.
	maxListed = 1024
	// maxAsked bounds the members asked for a shard that its Map cannot find.
	maxAsked = 32
	// maxOrigins bounds the decisions kept for holders that have missed them.
	maxOrigins = 1 << 14
)

// Map caches and finds the shards of a space. What it knows may be stale: the
// holders of a stale shard answer with its successors. It is safe for concurrent use.
type Map interface {
	// Learn caches a shard in place of those it overlaps, unless one of them is later.
	Learn(s *protocol.Shard)
	// At returns the cached shard that holds a key, or nil.
	At(key []byte) *protocol.Shard
	// Cover returns cached shards that share no key and hold all of the set, in the
	// order of their spans. If some are missing it returns part of what they hold.
	Cover(set region.Set) (shards []*protocol.Shard, gap *region.Set)
	// Search asks the swarm for a shard that holds some of the set, trusting
	// nothing cached if fresh is set. It also returns how many look-ups that took.
	Search(ctx context.Context, set region.Set, fresh bool) (found []*protocol.Shard, lookups int)
}

func (n *Node) note(shards ...*protocol.Shard) {
	for _, s := range shards {
		if n.fits(s) {
			n.Maps[Space(s)].Learn(s)
		}
	}
}

func (n *Node) noteDecision(d *protocol.Decision) {
	if d == nil {
		return
	}
	n.mu.Lock()
	if len(n.origins) >= maxOrigins {
		clear(n.origins)
	}
	for _, s := range d.Successors {
		n.origins[s.GetId()] = d
	}
	n.mu.Unlock()
	n.note(d.Successors...)
}

// cached reports whether a shard is still what its Map has for some key, or the Map has a gap there.
func (n *Node) cached(s *protocol.Shard) bool {
	cover, gap := n.Maps[Space(s)].Cover(region.Of(s.Region))
	return gap != nil || hasShard(cover, s.Id)
}

// Cover returns shards that hold all of a set, in the order of their spans.
func (n *Node) Cover(ctx context.Context, set region.Set, stats *readstats.Cost) ([]*protocol.Shard, error) {
	if len(set.Spans) == 0 {
		return nil, nil
	}
	for {
		shards, gap := n.Maps[set.Space()].Cover(set)
		if gap == nil {
			return shards, nil
		}
		if err := n.locate(ctx, *gap, set.Spans.Hull().Hi, stats); err != nil {
			return nil, err
		}
	}
}

// shardAt returns the shard that holds key. The caller goes on to keys below upTo.
func (n *Node) shardAt(ctx context.Context, key, upTo []byte) (*protocol.Shard, error) {
	for {
		if s := n.Maps[key[0]].At(key); s != nil {
			return s, nil
		}
		if err := n.locate(ctx, pointSet(key), upTo, nil); err != nil {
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
func (n *Node) locate(ctx context.Context, gap region.Set, upTo []byte, stats *readstats.Cost) error {
	m := n.Maps[gap.Space()]
	_, missing := m.Cover(gap)
	if missing == nil {
		return nil
	}
	gap = *missing
	narrowed := func() bool {
		_, left := m.Cover(gap)
		return left == nil || len(left.Cuts) != len(gap.Cuts) || !slices.Equal(left.Spans[0].Lo, gap.Spans[0].Lo)
	}
	deadline := n.Runtime.Now().Add(unreachablePatience)
	for attempt := 0; ; attempt++ {
		found, lookups := m.Search(ctx, gap, attempt > 0)
		if stats != nil {
			stats.Lookups.Add(int64(lookups))
		}
		n.note(found...)
		if len(found) == 1 && Valid(found[0]) {
			n.listBeyond(ctx, found[0], upTo)
		}
		if narrowed() {
			return nil
		}
		if n.askAround(ctx, gap); narrowed() {
			return nil
		}
		if n.Runtime.Now().After(deadline) || n.isAloneWithRemains() {
			return fmt.Errorf("%w: no member within reach knows who holds part of the data%s", fault.ErrUnavailable, n.adviceOnGap())
		}
		if err := run.Sleep(ctx, n.Runtime, min(10*time.Millisecond<<attempt, 500*time.Millisecond)); err != nil {
			return err
		}
	}
}

// listBeyond saves look-ups: a holder of one shard often holds the next ones too.
func (n *Node) listBeyond(ctx context.Context, s *protocol.Shard, upTo []byte) {
	beyond := &protocol.Region{Lo: s.Region.Hi, Hi: upTo}
	if region.SpanOf(beyond).Empty() {
		return
	}
	var peers []string
	for _, h := range s.Holders {
		if n.alive(h.Peer) {
			peers = append(peers, h.Peer)
		}
	}
	n.listAt(ctx, peers, beyond)
}

// askAround asks members directly, for when the Map's own search falls short.
func (n *Node) askAround(ctx context.Context, set region.Set) []*protocol.Shard {
	var peers []string
	for _, m := range n.Roster.Members() {
		if m.Alive && m.Incarnation != 0 && n.Believes(m.Peer) {
			peers = append(peers, m.Peer)
		}
	}
	for len(peers) > maxAsked {
		i := int(n.Runtime.Random() % uint64(len(peers)))
		peers = slices.Delete(peers, i, i+1)
	}
	hull := set.Spans.Hull()
	return n.listAt(ctx, peers, &protocol.Region{Lo: hull.Lo, Hi: hull.Hi, Cuts: set.Cuts})
}

func (n *Node) listAt(ctx context.Context, peers []string, r *protocol.Region) []*protocol.Shard {
	lists := make([][]*protocol.Shard, len(peers))
	req := &protocol.Request{Op: &protocol.Request_List{List: &protocol.List{Region: r}}}
	run.Each(n.Runtime, len(peers), maxAsked, func(i int) {
		if resp, err := n.Call(ctx, peers[i], req); err == nil {
			lists[i] = resp.Shards
			n.note(resp.Shards...)
		}
	})
	return slices.Concat(lists...)
}

// list returns the lowest of the live shards that overlap r.
func (n *Node) list(r *protocol.Region) []*protocol.Shard {
	var shards []*protocol.Shard
	if len(r.GetLo()) == 0 {
		return nil
	}
	n.mu.Lock()
	for _, e := range n.bySpace[r.Lo[0]] {
		if e.copy.standing == live && region.Overlap(e.copy.shard.Region, r) {
			shards = append(shards, e.copy.shard)
		}
	}
	n.mu.Unlock()
	slices.SortStableFunc(shards, func(a, b *protocol.Shard) int { return slices.Compare(a.Region.Lo, b.Region.Lo) })
	return shards[:min(len(shards), maxListed)]
}
