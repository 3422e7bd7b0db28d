package commit

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
)

// closeDelay lets finished writes leave the log in batches.
const closeDelay = 500 * time.Millisecond

// addClosing adds the tombstones that close a write's register, with a note on it, and remove its chunks.
func addClosing(e *batch.Entries, key logkey.Key, chunks uint32, note []byte) {
	e.Add(logkey.Promise(key), note, false)
	e.Add(logkey.Value(key), note, false)
	for i := range chunks {
		e.Add(key.Chunk(i), nil, false)
	}
	// Whoever aborts a write may not know that it has chunks.
	if chunks > 0 || !(verdict{note: note}).committed() {
		e.Add(key.Anchor(), nil, false)
	}
}

// closeLater takes a finished write out of the log. If that fails, a sweep does it.
func (co *Coordinator) closeLater(key logkey.Key, chunks uint32, note []byte) {
	co.mu.Lock()
	addClosing(co.closing, key, chunks, note)
	co.mu.Unlock()
	co.closeBell.Ring()
}

// CloseLoop takes finished writes out of the log, until the node stops.
func (co *Coordinator) CloseLoop() {
	for co.closeBell.Wait(co.Life, time.Hour) == nil && run.Sleep(co.Life, co.Runtime, closeDelay) == nil {
		if err := co.closeFinished(co.Life); err != nil {
			co.Logger.Debug("finished writes stay in the log for now", "error", err)
		}
	}
}

// closeFinished takes this node's finished writes out of the log now.
func (co *Coordinator) closeFinished(ctx context.Context) error {
	co.mu.Lock()
	finished := co.closing
	co.closing = &batch.Entries{}
	co.mu.Unlock()
	if finished.Len() == 0 {
		return nil
	}
	return co.Sender.Set(ctx, finished, logkey.ClosedBit|co.Clock.Next())
}
