package writing

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// combinableBytes is the largest chunk that shares a write, and combinedBytes keeps that write small.
	combinableBytes = 4 << 10
	combinedBytes   = 24 << 10
	// A batch waits at most minPatience, or patienceEach for every write expected, up to maxPatience.
	// So a write that is stuck holds up no other for long.
	minPatience  = 50 * time.Millisecond
	patienceEach = 2 * time.Millisecond
	maxPatience  = 250 * time.Millisecond
	// minCrowd is the number of writes from which it pays to wait for them.
	minCrowd = 4
)

// Combiner lets small writes that come at the same time share their rounds of calls and syncs.
// A batch of them starts once no other is under way. If there was a crowd at the end of the last,
// it waits for as many, but only a little longer than the last one took. So a lone writer never waits.
//
// It takes only writes that just put or just delete. Sharing a stamp, they come out as if
// the deletes had gone first, which is an order that they could have had alone.
// All its writes must come from Writers with the same Subscriptions and Publishes.
type Combiner struct {
	// Life ends the shared writes, which outlast any one caller's context.
	Life context.Context

	guest guest

	mu       sync.Mutex
	underWay int
	expected int
	// took is how long the last write took, which ended at rested.
	took   time.Duration
	rested time.Time
	// open, unless nil, still takes writes.
	open *batch
	// present counts the writes that are here, and series are those of the guests' seats, latest first.
	present presence
	series  []*series
}

// batch is the writes that share one.
type batch struct {
	chunks [][]byte
	size   int
	// guests are the tokens of the chunks from other nodes. With any, the batch has a seat of a series.
	guests []uint64
	seat   *protocol.Seat
	series *series
	// start is rung when the batch should wait no longer, and each of bells when it has ended.
	start run.Bell
	bells []run.Bell
	ended bool
	err   error
	// void is set if the shared write failed and nothing can come of it.
	void bool
}

// own counts the batch's writes that started at this node. Only those are worth waiting for.
func (b *batch) own() int { return len(b.chunks) - len(b.guests) }

// newBell needs the lock.
func (b *batch) newBell(w Writer) run.Bell {
	bell := w.Shards.Runtime.NewBell()
	if b.ended {
		bell.Ring()
	} else {
		b.bells = append(b.bells, bell)
	}
	return bell
}

// commit commits a write of one chunk, here or at a host.
func (c *Combiner) commit(ctx context.Context, w Writer, log *shard.Write, chunk []byte) error {
	c.mu.Lock()
	crowded := c.expected >= minCrowd
	c.mu.Unlock()
	return c.guest.commit(ctx, w, chunk, crowded, func() error { return c.commitHere(ctx, w, log, chunk) })
}

func (c *Combiner) commitHere(ctx context.Context, w Writer, log *shard.Write, chunk []byte) error {
	alone := Pending{Log: log, Chunks: 1}
	c.mu.Lock()
	stay := c.present.enter()
	b, bell := c.join(w, chunk)
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.present.leave(stay)
	}()
	if b == nil {
		defer c.leave(w, 1, w.Shards.Runtime.Now())
		return w.commit(ctx, alone, nil)
	}
	if err := c.await(ctx, b, bell); err != nil {
		return fault.Unconfirmed(err)
	}
	// The shard that was out of reach may be one that only another write needs.
	if b.void && len(b.chunks) > 1 {
		return w.commit(ctx, alone, nil)
	}
	return b.err
}

// await returns once the batch has ended, or with the context's error.
func (c *Combiner) await(ctx context.Context, b *batch, bell run.Bell) error {
	for ended := false; !ended; {
		if err := bell.Wait(ctx, time.Minute); err != nil {
			return err
		}
		c.mu.Lock()
		ended = b.ended
		c.mu.Unlock()
	}
	return nil
}

// join returns nil if the write is to go alone. It needs the lock, as do the next four.
func (c *Combiner) join(w Writer, chunk []byte) (*batch, run.Bell) {
	if c.open == nil && c.underWay == 0 && (c.expected < minCrowd || c.patience(w) <= 0) {
		c.underWay++
		return nil, nil
	}
	b := c.openBatch(w)
	c.add(b, chunk)
	return b, b.newBell(w)
}

// patience is the longest that a batch which opens now may wait.
func (c *Combiner) patience(w Writer) time.Duration {
	wait := min(c.took+c.took/4, max(minPatience, time.Duration(c.expected)*patienceEach), maxPatience)
	if c.underWay == 0 {
		wait -= w.Shards.Runtime.Now().Sub(c.rested)
	}
	return wait
}

func (c *Combiner) openBatch(w Writer) *batch {
	if c.open == nil {
		b, wait := &batch{start: w.Shards.Runtime.NewBell()}, c.patience(w)
		c.open = b
		w.Shards.Runtime.Go(func() { c.lead(w, b, wait) })
	}
	return c.open
}

func (c *Combiner) add(b *batch, chunk []byte) {
	b.chunks, b.size = append(b.chunks, chunk), b.size+len(chunk)
	c.startIfDue()
}

// startIfDue needs an open batch.
func (c *Combiner) startIfDue() {
	if b := c.open; b.size >= combinedBytes || c.underWay == 0 && (c.expected < minCrowd || b.own() >= c.expected) {
		c.open = nil
		c.underWay++
		b.start.Ring()
	}
}

func (c *Combiner) leave(w Writer, writes int, began time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.underWay--
	c.rested = w.Shards.Runtime.Now()
	c.expected, c.took = writes, c.rested.Sub(began)
	if c.open != nil {
		c.expected += c.open.own()
		c.startIfDue()
	}
}

func (c *Combiner) lead(w Writer, b *batch, wait time.Duration) {
	_ = b.start.Wait(c.Life, wait) // the write checks the context
	c.mu.Lock()
	if c.open == b {
		c.open = nil
		c.underWay++
	}
	c.mu.Unlock()

	began := w.Shards.Runtime.Now()
	var log *shard.Write
	if b.seat == nil {
		log = w.Shards.NewWrite()
	} else {
		log = w.Shards.NewSeatedWrite(b.seat, b.guests)
	}
	defer log.Abort()
	chunk, shares, err := joinChunks(b.chunks)
	if err == nil {
		err = log.Add(c.Life, chunk)
	}
	if err == nil {
		err = w.commit(c.Life, Pending{Log: log, Chunks: 1, Shares: shares}, nil)
	}
	c.leave(w, b.own(), began)
	c.mu.Lock()
	defer c.mu.Unlock()
	b.ended, b.err, b.void = true, err, !log.Proposed() || errors.Is(err, shard.ErrUnseated)
	if err != nil && b.series != nil {
		b.series.unusable = true
	}
	for _, bell := range b.bells {
		bell.Ring()
	}
	// A series keeps the batch for a while.
	clear(b.chunks)
	b.bells = nil
}

// joinChunks also returns the Pending.Shares of the chunk that it makes. If it fails, the writes go alone.
func joinChunks(chunks [][]byte) (joined []byte, shares []int, err error) {
	var rows rowcodec.Writer
	var size extent
	var errSize error
	shares = make([]int, len(chunks))
	for i, chunk := range chunks {
		err := Changes(chunk, func(q rdf.Quad, put bool) {
			rows.AddQuad(weightOf(put), q)
			shares[i]++
			errSize = size.add(q)
		})
		err = cmp.Or(err, errSize)
		if err != nil {
			return nil, nil, err
		}
	}
	return chunkOf(rows.Bytes), shares, nil
}
