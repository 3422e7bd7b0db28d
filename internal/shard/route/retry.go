package route

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// unreachablePatience is how long to keep trying a shard whose majority does not answer.
	unreachablePatience = 3 * time.Second
	// movingPatience is how long to wait for holders that answer but are not yet live.
	movingPatience = time.Minute
)

// Retry paces the attempts of one operation, and mends routes between them.
type Retry struct {
	router   *Router
	attempts int
	// stuck is when attempts last got anywhere, and cutOff when a majority last answered.
	stuck, cutOff time.Time
}

// NewRetry starts an operation's attempts.
func (rt *Router) NewRetry() Retry { return Retry{router: rt} }

// Attempts returns how many have failed since one last got anywhere.
func (p *Retry) Attempts() int { return p.attempts }

// progressed starts the waiting afresh.
func (p *Retry) progressed() { *p = Retry{router: p.router} }

// After prepares another attempt at the failed shards, or returns why to give up.
func (p *Retry) After(ctx context.Context, failed []*quorum.Result) error {
	rt := p.router
	now := rt.Runtime.Now()
	p.attempts++
	if p.attempts == 1 {
		p.stuck = now
	}
	var lost *quorum.Result
	for _, o := range failed {
		switch {
		case o.Decision() != nil:
			rt.NoteDecision(o.Decision())
		case lost == nil && !o.Reachable():
			lost = o
		case lost == nil && p.attempts > 1:
			lost = rt.lostPredecessor(ctx, o)
		}
	}
	rt.Teach(ctx, failed)
	if lost == nil || p.cutOff.IsZero() {
		p.cutOff = now
	}
	switch {
	case lost != nil && now.Sub(p.cutOff) > unreachablePatience:
		return rt.calls.Unavailable(lost)
	case lost != nil:
		rt.Refresh(ctx, failed)
	case now.Sub(p.stuck) > movingPatience:
		return rt.calls.Unavailable(failed[0])
	case p.attempts%4 == 0 || slices.ContainsFunc(failed, (*quorum.Result).Forgotten):
		rt.Refresh(ctx, failed)
	}
	if p.attempts == 1 {
		return ctx.Err()
	}
	return run.Sleep(ctx, rt.Runtime, min(time.Millisecond<<min(p.attempts-2, 10), 250*time.Millisecond))
}

// lostPredecessor returns the answers of a predecessor without whose majority no copy of a shard can go live, if that
// is out of reach. Waiting for such a shard is no better than waiting for the predecessor's holders.
func (rt *Router) lostPredecessor(ctx context.Context, o *quorum.Result) *quorum.Result {
	if o.Ended() || slices.ContainsFunc(o.Replies, func(r quorum.Reply) bool { return meta.IsLive(r.Answer) }) {
		return nil
	}
	origin := rt.OriginOf(o.Shard.Id)
	doubtful := slices.DeleteFunc(slices.Clone(origin.GetPredecessors()), rt.SeemsUp)
	// A recovery does without majorities.
	if len(doubtful) == 0 || origin.Forced != 0 {
		return nil
	}
	// If they cannot be asked, the wait is only longer.
	results, _ := rt.calls.Ask(ctx, quorum.Question{
		Shards: doubtful, Op: quorum.ProbeOp(false), Enough: func(_ int, o *quorum.Result) bool { return o.Reachable() },
	})
	for _, predecessor := range results {
		if !predecessor.Reachable() && region.Overlap(predecessor.Shard.Region, o.Shard.Region) {
			return predecessor
		}
	}
	return nil
}

// Between is After, for an attempt at a number of shards of which perhaps none failed.
func (p *Retry) Between(ctx context.Context, failed []*quorum.Result, tried int) error {
	if len(failed) < tried {
		p.progressed()
	}
	if len(failed) == 0 {
		return nil
	}
	return p.After(ctx, failed)
}

// Teach tells holders that have not heard of their shard about the decision that made it.
func (rt *Router) Teach(ctx context.Context, results []*quorum.Result) {
	type lesson struct {
		peer     string
		decision *protocol.Decision
	}
	var lessons []lesson
	given := map[lesson]bool{}
	for _, o := range results {
		for h, r := range o.Replies {
			if r.Answer == nil || r.Standing != meta.Unknown {
				continue
			}
			l := lesson{o.Shard.Holders[h].Peer, rt.OriginOf(o.Shard.Id)}
			if l.decision != nil && !given[l] {
				given[l], lessons = true, append(lessons, l)
			}
		}
	}
	run.Each(rt.Runtime, len(lessons), 8, func(i int) {
		// One that fails is found ignorant again on the next attempt.
		_, _ = rt.calls.Call(ctx, lessons[i].peer, quorum.LearnOp(lessons[i].decision))
	})
}

// Refresh looks for later shards than those that failed. Their holders may know of
// none, or only of some that a Map will not take because they too have ended.
func (rt *Router) Refresh(ctx context.Context, failed []*quorum.Result) {
	var spaces []byte
	spans := map[byte][]region.Span{}
	var stale []*protocol.Shard
	for _, o := range failed {
		space := meta.Space(o.Shard)
		rt.NoteDecision(o.Decision())
		if o.MostLive() || !rt.IsCached(o.Shard) {
			continue
		}
		if spans[space] == nil {
			spaces = append(spaces, space)
		}
		spans[space], stale = append(spans[space], region.SpanOf(o.Shard.Region)), append(stale, o.Shard)
	}
	run.Each(rt.Runtime, len(spaces)+min(len(stale), 8), 16, func(i int) {
		if i < len(spaces) {
			rt.fallBack(ctx, region.Set{Spans: region.Union(spans[spaces[i]])})
			return
		}
		s := stale[i-len(spaces)]
		found, _ := rt.Map(meta.Space(s)).Search(ctx, region.Of(s.Region), true)
		rt.Note(found...)
	})
}
