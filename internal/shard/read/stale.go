package read

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/protocol"
)

func (c *Cursor) staleRound(ctx context.Context, due []*piece) error {
	q := quorum.Question{Op: c.request(c.moment.fixed), Cancellable: true, Enough: func(i int, o *quorum.Result) bool {
		return !o.Replies[due[i].holder].Awaited && !c.session.reader.Calls.AwaitsAlive(o)
	}}
	for _, p := range due {
		// The other voters are asked along with the first page, only to know whether to warn.
		q.Shards = append(q.Shards, p.shard)
		if p.counted {
			p.checked = &checkedHolder{holder: p.holder}
		}
	}
	q.Part = func(i, h int) *protocol.Part { return due[i].part(h) }
	c.stats.RoundTrips.Add(1)
	results, err := c.session.reader.Calls.Ask(ctx, q)
	if err != nil {
		return err
	}
	for i, p := range due {
		switch a := results[i].Replies[p.holder].Answer; {
		case a.GetError() != "":
			return errors.New(a.Error)
		case meta.Granted(a) && results[i].Decision() == nil:
			agrees := func(other *protocol.Answer) bool { return meta.IsLive(other) && meta.SameEntries(a, other) }
			if !p.counted && results[i].CountVoters(agrees) < len(meta.Voters(p.shard)) {
				c.session.gaps.Unconfirmed.Add(1)
			}
			c.takePage(p, a)
		case c.session.reader.Router.MovesOn(results[i]):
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
