package shard

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// NewStaleSession starts a session that reads whichever live copy answers,
// unchecked, and passes over shards of which none does, counting them in gaps.
func (n *Node) NewStaleSession(gaps *atomic.Int64) *Session { return &Session{n: n, gaps: gaps} }

func (c *Cursor) staleRound(ctx context.Context, due []*piece) error {
	q := question{op: c.op, cancellable: true, enough: func(int, *outcome) bool { return false }}
	for _, p := range due {
		q.shards, p.checked = append(q.shards, p.shard), &reader{holder: p.holder}
	}
	q.part = func(i, h int) *protocol.Part { return due[i].part(h) }
	c.stats.RoundTrips.Add(1)
	outcomes, err := c.session.n.ask(ctx, q)
	if err != nil {
		return err
	}
	for i, p := range due {
		switch a := outcomes[i].replies[p.holder].Answer; {
		case a.GetError() != "":
			return errors.New(a.Error)
		case granted(a):
			c.takePage(p, a)
		case a.GetDecision() != nil:
			c.session.n.noteDecision(a.Decision)
			p.stale = true
		case p.misses+1 < len(p.shard.Holders):
			p.holder, p.misses = (p.holder+1)%len(p.shard.Holders), p.misses+1
		default:
			p.set.Spans = nil
			c.session.gaps.Add(1)
		}
	}
	return c.recut(ctx)
}

// withinReach returns the latest shards of a set that living members hold, in the order of their spans.
func (n *Node) withinReach(ctx context.Context, set region.Set) []*protocol.Shard {
	listed := slices.DeleteFunc(n.askAround(ctx, set), func(s *protocol.Shard) bool { return !Valid(s) })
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
