package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// unreachablePatience is how long to keep trying a shard whose majority does not answer.
	unreachablePatience = 3 * time.Second
	// movingPatience is how long to wait for holders that answer but are not yet live.
	movingPatience = time.Minute

	recoverAdvice = "; if the missing holders are gone for good, run `triplemesh recover`"
)

// reply is what one holder said about one shard.
type reply struct {
	*protocol.Answer
	boot    uint64
	err     error
	awaited bool
}

// outcome is what a shard's holders said, in the order of Shard.Holders.
type outcome struct {
	shard   *protocol.Shard
	replies []reply
}

// voters counts the voters whose answer passes the test.
func (o *outcome) voters(test func(*protocol.Answer) bool) int {
	count := 0
	for _, r := range o.replies[:len(Voters(o.shard))] {
		if r.Answer != nil && test(r.Answer) {
			count++
		}
	}
	return count
}

func (o *outcome) most(test func(*protocol.Answer) bool) bool {
	return o.voters(test) >= majority(o.shard)
}

func isLive(a *protocol.Answer) bool { return a.GetStanding() == live }

func (o *outcome) mostLive() bool { return o.most(isLive) }

func (o *outcome) reachable() bool { return o.most(func(*protocol.Answer) bool { return true }) }

// decision returns how the shard ended, if any holder knows.
func (o *outcome) decision() *protocol.Decision {
	for _, r := range o.replies {
		if d := r.GetDecision(); d != nil {
			return d
		}
	}
	return nil
}

func (o *outcome) forgotten() bool {
	return slices.ContainsFunc(o.replies, func(r reply) bool { return r.GetForgotten() })
}

func (o *outcome) ended() bool { return o.decision() != nil || o.forgotten() }

func (o *outcome) settled() bool { return o.mostLive() || o.ended() }

// awaitsAlive reports whether a holder thought to be alive has yet to answer.
func (n *Node) awaitsAlive(o *outcome) bool {
	for h, r := range o.replies {
		if r.awaited && n.alive(o.shard.Holders[h].Peer) {
			return true
		}
	}
	return false
}

// unavailable names each holder and what is wrong with it.
func (o *outcome) unavailable() error {
	var causes []string
	for h, r := range o.replies {
		peer := o.shard.Holders[h].Peer
		switch {
		case r.err != nil && strings.Contains(r.err.Error(), peer):
			causes = append(causes, r.err.Error())
		case r.err != nil:
			causes = append(causes, fmt.Sprintf("%s: %v", peer, r.err))
		case r.Answer != nil && r.Standing != live:
			causes = append(causes, fmt.Sprintf("%s: its copy is %s", peer,
				strings.ToLower(strings.TrimPrefix(r.Standing.String(), "STANDING_"))))
		}
	}
	advice := ""
	if !o.reachable() {
		advice = recoverAdvice
	}
	return fmt.Errorf("%w: shard %016x needs %d of its %d voting holders (%s)%s", source.ErrUnavailable,
		o.shard.Id, majority(o.shard), len(Voters(o.shard)), strings.Join(causes, "; "), advice)
}

// question is one op put to the holders of some shards, in one call to each.
type question struct {
	shards []*protocol.Shard
	// op is a request without parts.
	op *protocol.Request
	// part returns what to ask holder h of shard i, or nil for nothing. By default
	// every holder gets the bare shard.
	part func(i, h int) *protocol.Part
	// enough says when to stop waiting for shard i. By default, once it is settled.
	enough func(i int, o *outcome) bool
	// cancellable ends the calls with the context. Otherwise late ones run to their end.
	cancellable bool
}

func probeOp(tally bool) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Tally: tally}}}
}

type call struct {
	holder *protocol.Holder
	req    *protocol.Request
	slots  []*reply
	resp   *protocol.Response
	err    error
}

func (c *call) fill() {
	for i, slot := range c.slots {
		*slot = reply{err: c.err}
		if c.err == nil {
			slot.Answer, slot.boot = c.resp.Answers[i], c.resp.Boot
		}
	}
}

func (q *question) calls() ([]*outcome, []*call) {
	type storeName struct {
		peer        string
		incarnation uint64
	}
	outcomes := make([]*outcome, len(q.shards))
	byStore := map[storeName]*call{}
	var calls []*call
	for i, s := range q.shards {
		outcomes[i] = &outcome{s, make([]reply, len(s.Holders))}
		for h, holder := range s.Holders {
			part := &protocol.Part{Shard: s.Id}
			if q.part != nil {
				if part = q.part(i, h); part == nil {
					continue
				}
			}
			name := storeName{holder.Peer, holder.Incarnation}
			c := byStore[name]
			if c == nil {
				c = &call{holder: holder, req: &protocol.Request{Incarnation: holder.Incarnation, Op: q.op.Op}}
				byStore[name], calls = c, append(calls, c)
			}
			outcomes[i].replies[h].awaited = true
			c.req.Parts, c.slots = append(c.req.Parts, part), append(c.slots, &outcomes[i].replies[h])
		}
	}
	return outcomes, calls
}

// ask is one round trip. It fails only with the context.
func (n *Node) ask(ctx context.Context, q question) ([]*outcome, error) {
	outcomes, calls := q.calls()
	if len(calls) == 1 {
		c := calls[0]
		c.resp, c.err = n.Call(ctx, c.holder.Peer, c.req)
		c.fill()
		return outcomes, ctx.Err()
	}
	var mu sync.Mutex
	var arrived []*call
	bell := n.Runtime.NewBell()
	for _, c := range calls {
		callCtx := n.life
		if q.cancellable && c.readsKeys() {
			callCtx = ctx
		}
		n.Runtime.Go(func() {
			c.resp, c.err = n.Call(callCtx, c.holder.Peer, c.req)
			mu.Lock()
			arrived = append(arrived, c)
			mu.Unlock()
			bell.Ring()
		})
	}
	for left, satisfied := len(calls), 0; left > 0 && satisfied < len(outcomes); {
		// The timeout lets enough notice a holder that has died meanwhile.
		if err := bell.Wait(ctx, time.Second); err != nil {
			return nil, err
		}
		mu.Lock()
		for _, c := range arrived {
			c.fill()
		}
		left, arrived = left-len(arrived), nil
		mu.Unlock()
		for satisfied < len(outcomes) && q.satisfied(satisfied, outcomes[satisfied]) {
			satisfied++
		}
	}
	return outcomes, nil
}

func (c *call) readsKeys() bool {
	for _, part := range c.req.Parts {
		if len(part.Spans) > 0 {
			return true
		}
	}
	return false
}

func (q *question) satisfied(i int, o *outcome) bool {
	awaited := false
	for _, r := range o.replies {
		awaited = awaited || r.awaited
	}
	switch {
	case !awaited:
		return true
	case q.enough != nil:
		return q.enough(i, o)
	default:
		return o.settled()
	}
}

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
		return lost.unavailable()
	case lost != nil:
		n.refresh(ctx, failed)
	case now.Sub(p.stuck) > movingPatience:
		return failed[0].unavailable()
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

// Survey returns the live shards that hold some sets, each with its size at its fullest holder.
func (n *Node) Survey(ctx context.Context, sets ...region.Set) ([]Holding, error) {
	var holdings []Holding
	wait := patience{n: n}
	for todo := sets; len(todo) > 0; {
		var shards []*protocol.Shard
		var shares []region.Set
		for _, set := range todo {
			cover, err := n.Cover(ctx, set, nil)
			if err != nil {
				return nil, err
			}
			for _, s := range cover {
				shards, shares = append(shards, s), append(shares, set.Within(s.Region))
			}
		}
		outcomes, err := n.ask(ctx, question{shards: shards, op: probeOp(true)})
		if err != nil {
			return nil, err
		}
		var failed []*outcome
		todo = nil
		for i, o := range outcomes {
			if o.mostLive() {
				holdings = append(holdings, o.holding())
			} else {
				failed, todo = append(failed, o), append(todo, shares[i])
			}
		}
		if err := wait.between(ctx, failed, len(outcomes)); err != nil {
			return nil, err
		}
	}
	return holdings, nil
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

func (o *outcome) holding() Holding {
	h := Holding{Shard: o.shard}
	for _, r := range o.replies {
		h.Entries = max(h.Entries, r.GetTally().GetLive())
	}
	return h
}

var errOnePart = errors.New("this call takes exactly one shard")
