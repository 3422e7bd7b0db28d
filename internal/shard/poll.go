package shard

import (
	"context"
	"errors"
	"sync"
	"time"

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

var errOnePart = errors.New("this call takes exactly one shard")
