package outbox

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/graph"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	firstPause   = 250 * time.Millisecond
	longestPause = 8 * time.Second

	// receiptChunk starts a logged chunk that holds a write's ID and then the key to keep it under.
	receiptChunk = 'O'
	idBytes      = 8
)

// Configure teaches the shard layer to deliver receipts. Every member needs that.
func Configure(config *shard.Config) {
	isReceipt := func(chunk []byte) bool { return len(chunk) > 1+idBytes && chunk[0] == receiptChunk }
	expand, delivered := config.Expand, config.Delivered
	config.Expand = func(chunk []byte, stamp uint64, out *shard.Entries) error {
		if !isReceipt(chunk) {
			return expand(chunk, stamp, out)
		}
		out.Add(chunk[1+idBytes:], chunk[1:1+idBytes], true)
		return nil
	}
	config.Delivered = func(ctx context.Context, chunk []byte, stamp uint64) error {
		if isReceipt(chunk) || delivered == nil {
			return nil
		}
		return delivered(ctx, chunk, stamp)
	}
}

// Run delivers queued writes until the context ends.
func (o *Outbox) Run(ctx context.Context) {
	for pause := firstPause; ctx.Err() == nil; {
		o.mu.Lock()
		first := slices.Clone(o.queue[:min(1, len(o.queue))])
		o.mu.Unlock()
		if len(first) == 0 {
			_ = o.bell.Wait(ctx, time.Hour) // the loop checks the context
		} else if o.conclude(first[0], o.deliver(ctx, first[0])) {
			pause = firstPause
		} else if run.Sleep(ctx, o.graph.Shards.Runtime, pause) == nil {
			pause = min(2*pause, longestPause)
		}
	}
}

// conclude takes the first write out of the queue unless its delivery failed, and reports whether it did.
func (o *Outbox) conclude(h header, failure error) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.obstacle = failure
	if failure == nil {
		// No sync: if a crash takes this back, the receipt is found again.
		o.obstacle = o.disk.SetRecords(h.removal(h.queuedName(), attemptRecord)...)
	}
	if o.obstacle == nil {
		o.queue = o.queue[1:]
	}
	return o.obstacle == nil
}

func (o *Outbox) deliver(ctx context.Context, h header) error {
	id := binary.BigEndian.AppendUint64(nil, h.ID)
	if done, err := o.wasDelivered(ctx, id); done || err != nil {
		return err
	}
	to := o.graph
	to.Watcher, to.Combiner = signer{o, id}, nil
	w := to.Write()
	defer w.Abort()
	for i := range h.Chunks {
		chunk, err := o.disk.Record(h.chunkName(i))
		if err != nil {
			return err
		}
		changes, err := readChunk(chunk)
		if err == nil {
			err = w.Delete(ctx, changes[deleteMark])
		}
		if err == nil {
			err = w.Put(ctx, changes[putMark])
		}
		if err != nil {
			return err
		}
	}
	return w.Commit(ctx, nil)
}

// wasDelivered first brings an earlier attempt to its end, so that the receipt cannot arrive later.
func (o *Outbox) wasDelivered(ctx context.Context, id []byte) (done bool, err error) {
	attempt, err := o.disk.Record(attemptRecord)
	if attempt == nil {
		return false, err
	}
	if err := o.graph.Shards.Finish(ctx, attempt); err != nil {
		return false, err
	}
	err = o.graph.Shards.NewSession().Entries(ctx, region.Spans{region.Point(o.receipt)}, func(e store.Entry) bool {
		done = bytes.Equal(e.Value, id)
		return false
	})
	return done, err
}

// signer adds the receipt to a write, and notes each attempt to commit it.
type signer struct {
	outbox *Outbox
	id     []byte
}

func (s signer) Watch(ctx context.Context, w graph.Pending) error {
	o := s.outbox
	if o.graph.Watcher != nil {
		if err := o.graph.Watcher.Watch(ctx, w); err != nil {
			return err
		}
	}
	w.Log.Deciding = func(key []byte) error {
		return errors.Join(o.disk.SetRecords(store.Record{Name: attemptRecord, Value: key}), o.graph.Shards.Sync())
	}
	return w.Log.Add(ctx, slices.Concat([]byte{receiptChunk}, s.id, o.receipt))
}
