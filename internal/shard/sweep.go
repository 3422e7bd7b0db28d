package shard

import (
	"context"
	"fmt"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	sweepInterval = time.Second
	// silenceTime is how long a coordinator may be out of reach before its write is decided for it.
	silenceTime = 5 * time.Second
	// closeDelay lets finished writes leave the log in batches.
	closeDelay = 500 * time.Millisecond
	// maxFinishing bounds the writes of others that a node finishes at once.
	maxFinishing = 128
)

var errGivenUp = fault.Refusal(fmt.Errorf("%w: this node was cut off for so long that the others gave the write up", fault.ErrUnavailable))

// sweepLoop finishes or aborts the writes whose coordinators have stopped working on them.
func (n *Node) sweepLoop() {
	vouched := map[string]time.Time{}
	for run.Sleep(n.life, n.Runtime, sweepInterval) == nil {
		leftovers, err := n.leftovers()
		n.logTrouble("reading the write log", err)
		now, before := n.Runtime.Now(), vouched
		vouched = make(map[string]time.Time, len(leftovers))
		times := make([]time.Time, len(leftovers))
		run.Each(n.Runtime, len(leftovers), 8, func(i int) {
			last, seen := before[string(leftovers[i].key)]
			if times[i] = now; seen && !n.sweep(n.life, leftovers[i], now.Sub(last)) {
				times[i] = last
			}
		})
		for i, l := range leftovers {
			vouched[string(l.key)] = times[i]
		}
	}
}

// sweep starts to finish a write, unless its coordinator or an earlier holder is at it, which it reports.
func (n *Node) sweep(ctx context.Context, l *leftover, quiet time.Duration) (vouched bool) {
	turn := time.Duration(len(l.earlier)) * 2 * sweepInterval
	if quiet < turn || n.isActive(l.key.id()) {
		return quiet >= turn
	}
	req := writingOp(l.key)
	resp, err := n.Call(ctx, l.key.coordinator(), req)
	if resp.GetYes() || err != nil && quiet < turn+silenceTime {
		return resp.GetYes()
	}
	for _, h := range l.earlier {
		if resp, _ := n.Call(ctx, h.Peer, req); resp.GetYes() {
			return true
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.finishing < maxFinishing {
		n.finishing++
		n.active[l.key.id()] = true
		n.Runtime.Go(func() {
			if err := n.finish(ctx, l); err != nil {
				n.Logger.Debug("a logged write cannot be finished yet", "error", err)
			}
			n.mu.Lock()
			defer n.mu.Unlock()
			n.finishing--
			delete(n.active, l.key.id())
		})
	}
	return false
}

func writingOp(key logKey) *protocol.Request {
	return &protocol.Request{Op: &protocol.Request_Writing{Writing: &protocol.Writing{Id: key.id()}}}
}

func (n *Node) finish(ctx context.Context, l *leftover) error {
	note, record, err := n.settle(ctx, l.key)
	if record != nil && !record.Aborted {
		err = n.deliverUnlessStale(ctx, l.key, record)
	}
	if err != nil {
		return err
	}
	var e Entries
	addClosing(&e, l.key, record.GetLogged(), note)
	err = n.Store.Scan(region.Set{Spans: region.Spans{region.Prefix(suffixed(l.key, chunkSuffix))}}, func(chunk store.Entry) bool {
		if chunk.Version.Live() {
			e.Add(chunk.Key, nil, false)
		}
		return true
	})
	if err != nil {
		return err
	}
	return n.Set(ctx, &e, closedBit|n.clock.next(n.Runtime.Now()))
}

// deliverUnlessStale passes over a record below its log's floor. That is a relic,
// from an old copy, of a write that was finished or never committed.
func (n *Node) deliverUnlessStale(ctx context.Context, key logKey, record *protocol.Commit) error {
	_, highest, err := n.floors(ctx, region.Point(key))
	if err != nil || record.Stamp < highest {
		return err
	}
	return (&replay{n: n, key: key, record: record}).run(ctx)
}

func addClosing(e *Entries, key logKey, chunks uint32, note []byte) {
	e.Add(suffixed(key, promiseSuffix), note, false)
	e.Add(suffixed(key, valueSuffix), note, false)
	for i := range chunks {
		e.Add(key.chunk(i), nil, false)
	}
}

// closeLater takes a finished write out of the log. If that fails, a sweep does it.
func (n *Node) closeLater(key logKey, chunks uint32, note []byte) {
	n.mu.Lock()
	addClosing(n.closing, key, chunks, note)
	n.mu.Unlock()
	n.closeBell.Ring()
}

func (n *Node) closeLoop() {
	for n.closeBell.Wait(n.life, time.Hour) == nil && run.Sleep(n.life, n.Runtime, closeDelay) == nil {
		if err := n.CloseFinished(n.life); err != nil {
			n.Logger.Debug("finished writes stay in the log for now", "error", err)
		}
	}
}

// CloseFinished takes this node's finished writes out of the log now. Doing so
// before stopping saves the log's holders from delivering them again.
func (n *Node) CloseFinished(ctx context.Context) error {
	n.mu.Lock()
	batch := n.closing
	n.closing = &Entries{}
	n.mu.Unlock()
	if len(batch.refs) == 0 {
		return nil
	}
	return n.Set(ctx, batch, closedBit|n.clock.next(n.Runtime.Now()))
}
