package quorum

import (
	"context"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/protocol"
)

// Question is one op put to the holders of some shards, in one call to each.
type Question struct {
	Shards []*protocol.Shard
	// Op is a request without parts.
	Op *protocol.Request
	// Part returns what to ask holder h of shard i, or nil for nothing. By default
	// every holder gets the bare shard.
	Part func(i, h int) *protocol.Part
	// Enough says when to stop waiting for shard i: by default, once its result is Conclusive. Any goroutine may call it, one at a time.
	Enough func(i int, o *Result) bool
	// Cancellable ends the calls with the context. Otherwise late ones run to their end.
	Cancellable bool
	// Thrifty asks only a majority of each shard's voters, unless their answers are late or not enough.
	Thrifty bool
}

type call struct {
	holder *protocol.Holder
	req    *protocol.Request
	slots  []slot
	pace   time.Duration
	resp   *protocol.Response
	err    error
}

// usualParts is the number of parts that a call is allocated for.
const usualParts = 16

// slot is where the answer to one part of a call goes.
type slot struct {
	*Reply
	// shard indexes Question.Shards.
	shard int
	votes bool
}

func (c *call) fill() {
	for i, slot := range c.slots {
		*slot.Reply = Reply{Err: c.err}
		if c.err == nil {
			slot.Answer, slot.Boot, slot.Frontier = c.resp.Answers[i], c.resp.Boot, c.resp.Frontier
		}
	}
}

func (q *Question) calls() ([]*Result, []*call) {
	type storeName struct {
		peer        string
		incarnation uint64
	}
	// A small write asks about dozens of shards, so what each needs is allocated together.
	holders := 0
	for _, s := range q.Shards {
		holders += len(s.Holders)
	}
	results, backing, replies := make([]*Result, len(q.Shards)), make([]Result, len(q.Shards)), make([]Reply, holders)
	byStore := map[storeName]*call{}
	var calls []*call
	for i, s := range q.Shards {
		o := &backing[i]
		results[i], o.Shard, o.Replies, replies = o, s, replies[:len(s.Holders)], replies[len(s.Holders):]
		var part *protocol.Part
		for h, holder := range s.Holders {
			if q.Part != nil {
				part = q.Part(i, h)
			} else if part == nil {
				part = &protocol.Part{Shard: s.Id}
			}
			if part == nil {
				continue
			}
			name := storeName{holder.Peer, holder.Incarnation}
			c := byStore[name]
			if c == nil {
				c = q.newCall(holder, min(len(q.Shards)-i, usualParts))
				byStore[name], calls = c, append(calls, c)
			}
			o.Replies[h].Awaited = true
			c.req.Parts, c.slots = append(c.req.Parts, part), append(c.slots, slot{&o.Replies[h], i, h < len(meta.Voters(s))})
		}
	}
	return results, calls
}

func (q *Question) newCall(holder *protocol.Holder, parts int) *call {
	req := &protocol.Request{Incarnation: holder.Incarnation, Op: q.Op.Op, Parts: make([]*protocol.Part, 0, parts)}
	return &call{holder: holder, req: req, slots: make([]slot, 0, parts)}
}

// Ask is one round trip. It fails only with the context.
func (cl *Client) Ask(ctx context.Context, q Question) ([]*Result, error) {
	results, calls := q.calls()
	if len(calls) == 0 {
		return results, nil
	}
	if len(calls) == 1 {
		c := calls[0]
		c.resp, c.err = cl.Call(ctx, c.holder.Peer, c.req)
		c.fill()
		return results, ctx.Err()
	}
	f := &flight{calls: cl, q: &q, results: results, bell: cl.Runtime.NewBell(), reading: cl.Life}
	if q.Cancellable {
		f.reading = ctx
	}
	var rest []*call
	var restDue time.Time
	if q.Thrifty {
		calls, rest, restDue = cl.holdBack(&q, calls, results)
	}
	defer f.end()
	f.launch(calls)
	for {
		// The timeout lets Enough notice a holder that has died meanwhile.
		wait := time.Second
		if len(rest) > 0 {
			wait = min(wait, max(0, restDue.Sub(cl.Runtime.Now())))
		}
		if err := f.bell.Wait(ctx, wait); err != nil {
			return nil, err
		}
		satisfied, failed, landed := f.look()
		switch {
		case satisfied, landed && len(rest) == 0:
			return results, nil
		case failed, landed, !cl.Runtime.Now().Before(restDue):
			f.launch(rest)
			rest = nil
		}
	}
}

// flight is calls that are under way together. Its bell rings only when the asker has something to do.
type flight struct {
	calls *Client
	q     *Question
	// reading is the context of the calls that read keys.
	reading context.Context
	bell    run.Bell

	// mu guards the rest, and the results until the flight has ended.
	mu      sync.Mutex
	results []*Result
	// left counts the calls that have not landed, and satisfied the first results, which need no more.
	left, satisfied int
	failed, ended   bool
}

func (f *flight) launch(calls []*call) {
	f.mu.Lock()
	f.left += len(calls)
	f.mu.Unlock()
	for _, c := range calls {
		ctx := f.calls.Life
		if c.readsKeys() {
			ctx = f.reading
		}
		f.calls.Runtime.Go(func() {
			c.resp, c.err = f.calls.Call(ctx, c.holder.Peer, c.req)
			if f.land(c) {
				f.bell.Ring()
			}
		})
	}
}

// land fills in a call's replies, and reports whether the asker should look.
func (f *flight) land(c *call) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended {
		return false
	}
	c.fill()
	f.left, f.failed = f.left-1, f.failed || c.err != nil
	return f.isSatisfied() || c.err != nil || f.left == 0
}

func (f *flight) look() (satisfied, failed, landed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.isSatisfied(), f.failed, f.left == 0
}

func (f *flight) isSatisfied() bool {
	for f.satisfied < len(f.results) && f.q.satisfied(f.satisfied, f.results[f.satisfied]) {
		f.satisfied++
	}
	return f.satisfied == len(f.results)
}

// end leaves the results to the asker.
func (f *flight) end() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ended = true
}

func (c *call) readsKeys() bool {
	for _, part := range c.req.Parts {
		if len(part.Spans) > 0 {
			return true
		}
	}
	return false
}

func (q *Question) satisfied(i int, o *Result) bool {
	awaited := false
	for _, r := range o.Replies {
		awaited = awaited || r.Awaited
	}
	switch {
	case !awaited:
		return true
	case q.Enough != nil:
		return q.Enough(i, o)
	default:
		return o.Conclusive()
	}
}
