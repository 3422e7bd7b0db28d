package shard

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

// question is one op put to the holders of some shards, in one call to each.
type question struct {
	shards []*protocol.Shard
	// op is a request without parts.
	op *protocol.Request
	// part returns what to ask holder h of shard i, or nil for nothing. By default
	// every holder gets the bare shard.
	part func(i, h int) *protocol.Part
	// enough says when to stop waiting for shard i: by default, once it is settled. Any goroutine may call it, one at a time.
	enough func(i int, o *outcome) bool
	// cancellable ends the calls with the context. Otherwise late ones run to their end.
	cancellable bool
	// sparing asks only a majority of each shard's voters, unless their answers are late or not enough.
	sparing bool
}

func probeOp(tally bool) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Tally: tally}}}
}

type call struct {
	holder *protocol.Holder
	req    *protocol.Request
	slots  []slot
	pace   time.Duration
	resp   *protocol.Response
	err    error
}

// usualParts is the room that a call has at first.
const usualParts = 16

// slot is where the answer to one part of a call goes.
type slot struct {
	*reply
	// shard indexes question.shards.
	shard int
	votes bool
}

func (c *call) fill() {
	for i, slot := range c.slots {
		*slot.reply = reply{err: c.err}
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
	// A small write asks about dozens of shards, so what each needs is allocated together.
	holders := 0
	for _, s := range q.shards {
		holders += len(s.Holders)
	}
	outcomes, room, replies := make([]*outcome, len(q.shards)), make([]outcome, len(q.shards)), make([]reply, holders)
	byStore := map[storeName]*call{}
	var calls []*call
	for i, s := range q.shards {
		o := &room[i]
		outcomes[i], o.shard, o.replies, replies = o, s, replies[:len(s.Holders)], replies[len(s.Holders):]
		var part *protocol.Part
		for h, holder := range s.Holders {
			if q.part != nil {
				part = q.part(i, h)
			} else if part == nil {
				part = &protocol.Part{Shard: s.Id}
			}
			if part == nil {
				continue
			}
			name := storeName{holder.Peer, holder.Incarnation}
			c := byStore[name]
			if c == nil {
				c = q.newCall(holder, min(len(q.shards)-i, usualParts))
				byStore[name], calls = c, append(calls, c)
			}
			o.replies[h].awaited = true
			c.req.Parts, c.slots = append(c.req.Parts, part), append(c.slots, slot{&o.replies[h], i, h < len(Voters(s))})
		}
	}
	return outcomes, calls
}

func (q *question) newCall(holder *protocol.Holder, parts int) *call {
	req := &protocol.Request{Incarnation: holder.Incarnation, Op: q.op.Op, Parts: make([]*protocol.Part, 0, parts)}
	return &call{holder: holder, req: req, slots: make([]slot, 0, parts)}
}

// ask is one round trip. It fails only with the context.
func (n *Node) ask(ctx context.Context, q question) ([]*outcome, error) {
	outcomes, calls := q.calls()
	if len(calls) == 0 {
		return outcomes, nil
	}
	if len(calls) == 1 {
		c := calls[0]
		c.resp, c.err = n.Call(ctx, c.holder.Peer, c.req)
		c.fill()
		return outcomes, ctx.Err()
	}
	f := &flight{n: n, q: &q, outcomes: outcomes, bell: n.Runtime.NewBell(), reading: n.life}
	if q.cancellable {
		f.reading = ctx
	}
	var reserve []*call
	var reserveDue time.Time
	if q.sparing {
		calls, reserve, reserveDue = n.spare(&q, calls, outcomes)
	}
	defer f.end()
	f.launch(calls)
	for {
		// The timeout lets enough notice a holder that has died meanwhile.
		wait := time.Second
		if len(reserve) > 0 {
			wait = min(wait, max(0, reserveDue.Sub(n.Runtime.Now())))
		}
		if err := f.bell.Wait(ctx, wait); err != nil {
			return nil, err
		}
		satisfied, failed, landed := f.look()
		switch {
		case satisfied, landed && len(reserve) == 0:
			return outcomes, nil
		case failed, landed, !n.Runtime.Now().Before(reserveDue):
			f.launch(reserve)
			reserve = nil
		}
	}
}

// flight is calls that are under way together. Its bell rings only when the asker has something to do.
type flight struct {
	n *Node
	q *question
	// reading is the context of the calls that read keys.
	reading context.Context
	bell    run.Bell

	// mu guards the rest, and the outcomes until the flight has ended.
	mu       sync.Mutex
	outcomes []*outcome
	// left counts the calls that have not landed, and satisfied the first outcomes, which need no more.
	left, satisfied int
	failed, ended   bool
}

func (f *flight) launch(calls []*call) {
	f.mu.Lock()
	f.left += len(calls)
	f.mu.Unlock()
	for _, c := range calls {
		ctx := f.n.life
		if c.readsKeys() {
			ctx = f.reading
		}
		f.n.Runtime.Go(func() {
			if c.resp, c.err = f.n.Call(ctx, c.holder.Peer, c.req); f.land(c) {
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
	for f.satisfied < len(f.outcomes) && f.q.satisfied(f.satisfied, f.outcomes[f.satisfied]) {
		f.satisfied++
	}
	return f.satisfied == len(f.outcomes)
}

// end leaves the outcomes to the asker.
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

var errOnePart = errors.New("this call takes exactly one shard")
