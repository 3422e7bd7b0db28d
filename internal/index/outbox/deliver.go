package outbox

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	firstPause   = 250 * time.Millisecond
	longestPause = 8 * time.Second
)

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
		} else if run.Sleep(ctx, o.shards.Runtime, pause) == nil {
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
	if done, err := o.wasDelivered(ctx, h); done || err != nil {
		return err
	}
	message, err := o.disk.Record(h.messageName())
	if err != nil {
		return err
	}
	author, err := o.disk.Record(h.authorName())
	if err != nil {
		return err
	}
	// The write was within its caller's rights when it was queued, and the caller has been told that it will be made.
	peer, token, _ := strings.Cut(string(author), "/")
	ctx = rights.WithCaller(ctx, rights.Caller{Rights: rights.Full, Peer: peer, Token: token})
	w := o.graph.WriteWithReceipt(o.newReceipt(h))
	defer w.Abort()
	w.Describe(string(message))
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
	err = w.Commit(ctx, nil)
	if isFinal(err) {
		return o.setAside(h, err)
	}
	return err
}

// wasDelivered first brings an earlier attempt to its end, so that the receipt cannot arrive later.
func (o *Outbox) wasDelivered(ctx context.Context, h header) (done bool, err error) {
	attempt, err := o.disk.Record(attemptRecord)
	if attempt == nil {
		return false, err
	}
	logKey := logkey.Of(attempt)
	if err := o.shards.Finish(ctx, logKey); err != nil {
		return false, err
	}
	receipt := writing.Receipt{Key: attempt[len(logKey):], ID: h.ID}
	if len(receipt.Key) == 0 {
		receipt.Key = o.levelOneKey()
	}
	err = o.shards.NewSession().Entries(ctx, region.Spans{region.Point(receipt.Key)}, func(e store.Entry) bool {
		done = receipt.IsStoredAs(e.Value)
		return false
	})
	return done, err
}

// newReceipt returns one that puts each attempt to commit on disk, before it is made.
func (o *Outbox) newReceipt(h header) writing.Receipt {
	key := logkey.Receipt(o.shards.Peer)
	if o.shards.Frontier() == 0 {
		key = o.levelOneKey()
	}
	return writing.Receipt{Key: key, ID: h.ID, Deciding: func(logKey []byte) error {
		return errors.Join(o.disk.SetRecords(store.Record{Name: attemptRecord, Value: slices.Concat(logKey, key)}), o.shards.Sync())
	}}
}

// levelOneKey is where the member's receipt lies while the swarm has no history.
func (o *Outbox) levelOneKey() []byte { return append([]byte{keyspace.Records, 'o'}, o.shards.Peer...) }
