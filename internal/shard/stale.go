package shard

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// NewStaleSession starts a session that reads whichever live copy answers,
// unchecked, and passes over shards of which none does, counting them in gaps.
func (n *Node) NewStaleSession(gaps *readstats.Gaps) *Session { return &Session{n: n, gaps: gaps} }

func (c *Cursor) staleRound(ctx context.Context, due []*piece) error {
	q := question{op: c.op, cancellable: true, enough: func(i int, o *outcome) bool {
		return !o.replies[due[i].holder].awaited && !c.session.n.awaitsAlive(o)
	}}
	for _, p := range due {
		// The other voters are asked along with the first page, only to know whether to warn.
		if q.shards = append(q.shards, p.shard); p.counted {
			p.checked = &reader{holder: p.holder}
		}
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
		case granted(a) && outcomes[i].decision() == nil:
			agrees := func(other *protocol.Answer) bool { return isLive(other) && sameEntries(a, other) }
			if !p.counted && outcomes[i].voters(agrees) < len(Voters(p.shard)) {
				c.session.gaps.Unconfirmed.Add(1)
			}
			c.takePage(p, a)
		case c.session.n.movesOn(outcomes[i]):
			p.stale = true
		case p.misses+1 < len(p.shard.Holders):
			p.holder, p.misses = (p.holder+1)%len(p.shard.Holders), p.misses+1
		default:
			p.set.Spans = nil
			c.session.gaps.Missing.Add(1)
		}
	}
	return c.recut(ctx)
}

// movesOn reports whether the shard has ended, and its Map now has the successors in its place.
func (n *Node) movesOn(o *outcome) bool {
	n.noteDecision(o.decision())
	return o.decision() != nil && !n.cached(o.shard)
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
