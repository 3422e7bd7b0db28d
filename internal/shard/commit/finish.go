package commit

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
)

const (
	// maxDelivering bounds the writes that a node has acknowledged and not yet delivered. Further ones are delivered first.
	maxDelivering = 256
	// announcedBytes of chunks are announced together.
	announcedBytes = 1 << 20
)

// run returns once the write has been stored, revealed and announced.
func (r *replay) run(ctx context.Context) error {
	if err := r.store(ctx); err != nil || r.superseded {
		return err
	}
	if r.record.Ahead {
		if err := r.reveal(ctx); err != nil {
			return err
		}
	}
	return r.announce(ctx)
}

// finishNow takes the last steps of a committed write whose writer waits for them.
func (r *replay) finishNow(ctx context.Context) error {
	co := r.coordinator
	defer co.deactivate(r.key)
	if err := r.run(ctx); err != nil {
		return fault.Postponement(err)
	}
	co.closeLater(r.key, r.everLogged, verdictOf(r.record).note)
	if r.record.Logged > 0 {
		// A sweep that finds a large write neither active nor closed delivers it again, and its room is then reserved twice.
		_ = co.closeFinished(ctx) // that sweep closes it otherwise
	}
	return nil
}

// finishSoon announces a small write whose stamp has been promised, and leaves its entries to be stored meanwhile. Reads wait for them.
func (r *replay) finishSoon(ctx context.Context) error {
	co := r.coordinator
	if r.record.Logged > 0 || !co.enterDelivery() {
		return r.finishNow(ctx)
	}
	var left, failed atomic.Int32
	left.Store(2)
	end := func(err error) {
		if err != nil {
			failed.Add(1)
		}
		if left.Add(-1) > 0 {
			return
		}
		if failed.Load() == 0 {
			co.closeLater(r.key, r.everLogged, verdictOf(r.record).note)
		}
		co.deactivate(r.key)
		co.mu.Lock()
		defer co.mu.Unlock()
		co.delivering--
	}
	r.report(r.chunks())
	r.delivered = nil
	if r.outcomesDue() {
		r.announceOutcomes(ctx, demand{})
		// If the writer has left, store tries again.
		r.outcomesTried = r.outcomesFailure == nil || ctx.Err() == nil
	}
	err := r.outcomesFailure
	co.Runtime.Go(func() { end(r.store(co.Life)) })
	if err == nil {
		err = r.announce(ctx)
	}
	end(err)
	if err != nil {
		return fault.Postponement(err)
	}
	return nil
}

func (co *Coordinator) enterDelivery() bool {
	co.mu.Lock()
	defer co.mu.Unlock()
	if co.delivering >= maxDelivering {
		return false
	}
	co.delivering++
	return true
}

// Rest returns once this node's acknowledged writes have been delivered and have left the log. Calling it before stopping saves others that work.
func (co *Coordinator) Rest(ctx context.Context) error {
	for {
		co.mu.Lock()
		delivering := co.delivering
		co.mu.Unlock()
		if delivering == 0 {
			return co.closeFinished(ctx)
		}
		if err := run.Sleep(ctx, co.Runtime, time.Millisecond); err != nil {
			return err
		}
	}
}

func (r *replay) announceChunks(ctx context.Context, first, end int) (err error) {
	hooks := r.coordinator.Hooks
	if hooks.Announce == nil {
		return nil
	}
	wantsSorted := false
	if len(r.sorted) > 0 && first == 0 {
		wantsSorted, err = hooks.WantsSorted(ctx, r.watchersOnceShown())
	}
	var chunks []Chunk
	for i, size := first, 0; i < end && err == nil; i++ {
		if !r.sorted[i] || wantsSorted {
			var chunk Chunk
			chunk, err = r.chunk(ctx, i)
			if chunk.Bytes == nil {
				break // without an error, another node has finished the write
			}
			chunks, size = append(chunks, chunk), size+len(chunk.Bytes)
		}
		if len(chunks) > 0 && (size >= announcedBytes || i == end-1) {
			err = hooks.Announce(ctx, chunks)
			chunks, size = nil, 0
		}
	}
	if err != nil {
		return fmt.Errorf("acting on a delivered write: %w", err)
	}
	return nil
}

func (r *replay) chunk(ctx context.Context, i int) (c Chunk, err error) {
	c.Stamp, c.Watchers = r.record.Stamp, r.watchersOnceShown()
	if r.record.Alias != 0 {
		c.Stamp = r.record.Alias
	}
	if r.record.Begun != 0 {
		c.Commit = r.record.Stamp
		if i < int(r.record.Prepared) {
			c.Commit += uint64(r.commitOf(i))
		}
	}
	c.Bytes, err = r.read(ctx, i)
	return c, err
}
