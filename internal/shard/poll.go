package shard

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/run"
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
	// enough says when to stop waiting for shard i. By default, once it is settled.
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
	slots  []*reply
	// votesIn indexes the shards in which the holder votes.
	votesIn []int
	pace    time.Duration
	resp    *protocol.Response
	err     error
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
			if q.sparing && h < len(Voters(s)) {
				c.votesIn = append(c.votesIn, i)
			}
		}
	}
	return outcomes, calls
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
	f := &flight{n: n, bell: n.Runtime.NewBell(), reading: n.life}
	if q.cancellable {
		f.reading = ctx
	}
	var reserve []*call
	var reserveDue time.Time
	if q.sparing {
		calls, reserve, reserveDue = n.spare(&q, calls, outcomes)
	}
	f.launch(calls)
	for satisfied := 0; ; {
		// The timeout lets enough notice a holder that has died meanwhile.
		wait := time.Second
		if len(reserve) > 0 {
			wait = min(wait, max(0, reserveDue.Sub(n.Runtime.Now())))
		}
		if err := f.bell.Wait(ctx, wait); err != nil {
			return nil, err
		}
		failed := f.land()
		for satisfied < len(outcomes) && q.satisfied(satisfied, outcomes[satisfied]) {
			satisfied++
		}
		switch {
		case satisfied == len(outcomes), f.left+len(reserve) == 0:
			return outcomes, nil
		case failed, f.left == 0, !n.Runtime.Now().Before(reserveDue):
			f.launch(reserve)
			reserve = nil
		}
	}
}

// flight is calls that are under way together.
type flight struct {
	n *Node
	// reading is the context of the calls that read keys.
	reading context.Context
	bell    run.Bell
	// left counts the calls that have not landed.
	left int

	mu      sync.Mutex
	arrived []*call
}

func (f *flight) launch(calls []*call) {
	f.left += len(calls)
	for _, c := range calls {
		ctx := f.n.life
		if c.readsKeys() {
			ctx = f.reading
		}
		f.n.Runtime.Go(func() {
			c.resp, c.err = f.n.Call(ctx, c.holder.Peer, c.req)
			f.mu.Lock()
			f.arrived = append(f.arrived, c)
			f.mu.Unlock()
			f.bell.Ring()
		})
	}
}

// land fills in the replies that have arrived, and reports whether a call of theirs failed.
func (f *flight) land() (failed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.arrived {
		c.fill()
		failed = failed || c.err != nil
	}
	f.left, f.arrived = f.left-len(f.arrived), nil
	return failed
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
