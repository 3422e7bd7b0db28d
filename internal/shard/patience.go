package shard

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// unreachablePatience is how long to keep trying a shard whose majority does not answer.
	unreachablePatience = 3 * time.Second
	// movingPatience is how long to wait for holders that answer but are not yet live.
	movingPatience = time.Minute
)

// patience paces the attempts of one operation, and mends routes between them.
type patience struct {
	n        *Node
	attempts int
	// stuck is when attempts last got anywhere, and cutOff when a majority last answered.
	stuck, cutOff time.Time
}

// progressed starts the waiting afresh.
func (p *patience) progressed() { *p = patience{n: p.n} }

// after prepares another attempt at the failed shards, or returns why to give up.
func (p *patience) after(ctx context.Context, failed []*outcome) error {
	n := p.n
	now := n.Runtime.Now()
	if p.attempts++; p.attempts == 1 {
		p.stuck = now
	}
	var lost *outcome
	for _, o := range failed {
		switch {
		case o.decision() != nil:
			n.noteDecision(o.decision())
		case lost == nil && !o.reachable():
			lost = o
		}
	}
	n.teach(ctx, failed)
	if lost == nil || p.cutOff.IsZero() {
		p.cutOff = now
	}
	switch {
	case lost != nil && now.Sub(p.cutOff) > unreachablePatience:
		return n.unavailable(lost)
	case lost != nil:
		n.refresh(ctx, failed)
	case now.Sub(p.stuck) > movingPatience:
		return n.unavailable(failed[0])
	case p.attempts%4 == 0 || slices.ContainsFunc(failed, (*outcome).forgotten):
		n.refresh(ctx, failed)
	}
	if p.attempts == 1 {
		return ctx.Err()
	}
	return run.Sleep(ctx, n.Runtime, min(time.Millisecond<<min(p.attempts-2, 10), 250*time.Millisecond))
}

// teach tells holders that have not heard of their shard about the decision that made it.
func (n *Node) teach(ctx context.Context, outcomes []*outcome) {
	type lesson struct {
		peer     string
		decision *protocol.Decision
	}
	var lessons []lesson
	given := map[lesson]bool{}
	for _, o := range outcomes {
		for h, r := range o.replies {
			if r.Answer == nil || r.Standing != unknown {
				continue
			}
			l := lesson{o.shard.Holders[h].Peer, n.originOf(o.shard.Id)}
			if l.decision != nil && !given[l] {
				given[l], lessons = true, append(lessons, l)
			}
		}
	}
	run.Each(n.Runtime, len(lessons), 8, func(i int) {
		// One that fails is found ignorant again on the next attempt.
		_, _ = n.Call(ctx, lessons[i].peer, learnOp(lessons[i].decision))
	})
}

func (n *Node) originOf(id uint64) *protocol.Decision {
	n.mu.Lock()
	d, c := n.origins[id], n.copies[id]
	n.mu.Unlock()
	if d != nil || c == nil || c.origin == 0 {
		return d
	}
	d, err := n.decisionLedBy(c.origin)
	if err != nil {
		n.Logger.Error("reading a decision", "error", err)
		return nil
	}
	n.noteDecision(d)
	return d
}

func learnOp(d *protocol.Decision) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Learn{Learn: d}}
}

// refresh looks for later shards than those that failed. Their holders may know of
// none, or only of some that a Map will not take because they too have ended.
func (n *Node) refresh(ctx context.Context, failed []*outcome) {
	var spaces []byte
	spans := map[byte][]region.Span{}
	var stale []*protocol.Shard
	for _, o := range failed {
		space := Space(o.shard)
		if n.noteDecision(o.decision()); o.mostLive() || !n.cached(o.shard) {
			continue
		}
		if spans[space] == nil {
			spaces = append(spaces, space)
		}
		spans[space], stale = append(spans[space], region.SpanOf(o.shard.Region)), append(stale, o.shard)
	}
	run.Each(n.Runtime, len(spaces)+min(len(stale), 8), 16, func(i int) {
		if i < len(spaces) {
			n.askAround(ctx, region.Set{Spans: region.Union(spans[spaces[i]])})
			return
		}
		s := stale[i-len(spaces)]
		found, _ := n.Maps[Space(s)].Search(ctx, region.Of(s.Region), true)
		n.note(found...)
	})
}

// between is after, for an attempt at a number of shards of which perhaps none failed.
func (p *patience) between(ctx context.Context, failed []*outcome, tried int) error {
	if len(failed) < tried {
		p.progressed()
	}
	if len(failed) == 0 {
		return nil
	}
	return p.after(ctx, failed)
}
