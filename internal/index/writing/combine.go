package writing

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// combinableBytes is the largest chunk that shares a write, and combinedBytes keeps that write small.
	combinableBytes = 4 << 10
	combinedBytes   = 24 << 10
	// maxShares bounds the writes in a batch.
	maxShares = 256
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
// Each is a commit of its own. All must come from Writers with the same Subscriptions and Publishes.
type Combiner struct {
	// Life ends the shared writes, which outlast any one caller's context.
	Life context.Context

	mu       sync.Mutex
	underWay int
	expected int
	// took is how long the last write took, which ended at rested.
	took   time.Duration
	rested time.Time
	// open, unless nil, still takes writes.
	open *batch
}

// share is one write's part in a batch.
type share struct {
	chunk    []byte
	note     *protocol.CommitNote
	graphs   *graphSet
	deletes  bool
	rechecks []func() error
}

// batch is the writes that share one.
type batch struct {
	shares []share
	size   int
	// start is rung when the batch should wait no longer, and each of bells when it has ended.
	start run.Bell
	bells []run.Bell
	ended bool
	// stamp is that of the first share, as they are ordered in the end.
	stamp uint64
	err   error
	// void is set if the shared write failed and nothing can come of it.
	void bool
}

// stampOf is for a batch that has ended.
func (b *batch) stampOf(own share) uint64 {
	if b.stamp == 0 {
		return 0
	}
	return b.stamp + uint64(slices.IndexFunc(b.shares, func(s share) bool { return s.note == own.note }))
}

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

// commit commits a write of one chunk, and returns its stamp.
func (c *Combiner) commit(ctx context.Context, w Writer, alone Pending, own share) (uint64, error) {
	c.mu.Lock()
	b, bell := c.join(w, own)
	c.mu.Unlock()
	if b == nil {
		defer c.leave(w, 1, w.Shards.Runtime.Now())
		return w.commit(ctx, alone, nil)
	}
	if err := c.await(ctx, b, bell); err != nil {
		return 0, fault.Unconfirmed(err)
	}
	// The shard that was out of reach may be one that only another write needs.
	if b.void && len(b.shares) > 1 {
		return w.commit(ctx, alone, nil)
	}
	return b.stampOf(own), b.err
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
func (c *Combiner) join(w Writer, own share) (*batch, run.Bell) {
	if c.open == nil && c.underWay == 0 && (c.expected < minCrowd || c.patience(w) <= 0) {
		c.underWay++
		return nil, nil
	}
	b := c.openBatch(w)
	c.add(b, own)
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

func (c *Combiner) add(b *batch, s share) {
	b.shares, b.size = append(b.shares, s), b.size+len(s.chunk)+len(s.note.Message)
	c.startIfDue()
}

// startIfDue needs an open batch.
func (c *Combiner) startIfDue() {
	if b := c.open; b.size >= combinedBytes || len(b.shares) == maxShares || c.underWay == 0 && (c.expected < minCrowd || len(b.shares) >= c.expected) {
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
		c.expected += len(c.open.shares)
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
	log := w.Shards.NewWrite()
	defer log.Abort()
	stamp, err := b.commit(c.Life, w, log)
	c.leave(w, len(b.shares), began)
	c.mu.Lock()
	defer c.mu.Unlock()
	b.ended, b.stamp, b.err, b.void = true, stamp, err, !log.Proposed()
	for _, bell := range b.bells {
		bell.Ring()
	}
}

func (b *batch) commit(ctx context.Context, w Writer, log *shard.Write) (stamp uint64, err error) {
	var deletes, puts []share
	for _, s := range b.shares {
		if s.deletes {
			deletes = append(deletes, s)
		} else {
			puts = append(puts, s)
		}
	}
	b.shares = slices.Concat(deletes, puts)
	p := Pending{Log: log, Chunks: len(b.shares), matchesFirst: new(bool)}
	for _, s := range b.shares {
		if err := log.Add(ctx, s.chunk); err != nil {
			return 0, err
		}
		p.Notes, p.graphs = append(p.Notes, s.note), append(p.graphs, s.graphs)
		p.rechecks = append(p.rechecks, s.rechecks...)
	}
	return w.commit(ctx, p, nil)
}
