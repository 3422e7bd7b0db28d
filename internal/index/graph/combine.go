package graph

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// combinableBytes is the largest chunk that shares a write, and combinedBytes keeps that write small.
	combinableBytes = 4 << 10
	combinedBytes   = 24 << 10
	// A party waits at most minPatience, or patienceEach for every write expected, up to maxPatience.
	// So a write that is stuck holds up no other for long.
	minPatience  = 50 * time.Millisecond
	patienceEach = 2 * time.Millisecond
	maxPatience  = 250 * time.Millisecond
	// crowd is the number of writes from which it pays to wait for them.
	crowd = 4
)

// Combiner lets small writes that come at the same time share their rounds of calls and syncs.
// A party of them starts once no other is under way. If there was a crowd at the end of the last,
// it waits for as many, but only a little longer than the last one took. So a lone writer never waits.
//
// It takes only writes that just put or just delete. Sharing a stamp, they come out as if
// the deletes had gone first, which is an order that they could have had alone.
// All its writes must come from Stores with the same Watcher and Publishes.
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
	open *party
	// present counts the writes that are here, and series are those of the guests' seats, latest first.
	present presence
	series  []*series
}

// party is the writes that share one.
type party struct {
	chunks [][]byte
	size   int
	// guests are the tokens of the chunks from other nodes. With any, the party has a seat of a series.
	guests []uint64
	seat   *protocol.Seat
	series *series
	// start is rung when the party should wait no longer, and each of bells when it has ended.
	start run.Bell
	bells []run.Bell
	ended bool
	err   error
	// void is set if the shared write failed and nothing can come of it.
	void bool
}

// own counts the party's writes that started at this node. Only those are worth waiting for.
func (p *party) own() int { return len(p.chunks) - len(p.guests) }

// newBell needs the lock.
func (p *party) newBell(s Store) run.Bell {
	bell := s.Shards.Runtime.NewBell()
	if p.ended {
		bell.Ring()
	} else {
		p.bells = append(p.bells, bell)
	}
	return bell
}

// commit commits a write of one chunk, here or at a host.
func (c *Combiner) commit(ctx context.Context, s Store, log *shard.Write, chunk []byte) error {
	c.mu.Lock()
	crowded := c.expected >= crowd
	c.mu.Unlock()
	return c.guest.commit(ctx, s, chunk, crowded, func() error { return c.commitHere(ctx, s, log, chunk) })
}

func (c *Combiner) commitHere(ctx context.Context, s Store, log *shard.Write, chunk []byte) error {
	alone := Pending{Log: log, Chunks: 1}
	c.mu.Lock()
	stay := c.present.enter()
	p, bell := c.join(s, chunk)
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.present.leave(stay)
	}()
	if p == nil {
		defer c.leave(s, 1, s.Shards.Runtime.Now())
		return s.commit(ctx, alone, nil)
	}
	if err := c.await(ctx, p, bell); err != nil {
		return fault.Unconfirmed(err)
	}
	// The shard that was out of reach may be one that only another write needs.
	if p.void && len(p.chunks) > 1 {
		return s.commit(ctx, alone, nil)
	}
	return p.err
}

// await returns once the party has ended, or with the context's error.
func (c *Combiner) await(ctx context.Context, p *party, bell run.Bell) error {
	for ended := false; !ended; {
		if err := bell.Wait(ctx, time.Minute); err != nil {
			return err
		}
		c.mu.Lock()
		ended = p.ended
		c.mu.Unlock()
	}
	return nil
}

// join returns nil if the write is to go alone. It needs the lock, as do the next four.
func (c *Combiner) join(s Store, chunk []byte) (*party, run.Bell) {
	if c.open == nil && c.underWay == 0 && (c.expected < crowd || c.patience(s) <= 0) {
		c.underWay++
		return nil, nil
	}
	p := c.openParty(s)
	c.add(p, chunk)
	return p, p.newBell(s)
}

// patience is the longest that a party which opens now may wait.
func (c *Combiner) patience(s Store) time.Duration {
	wait := min(c.took+c.took/4, max(minPatience, time.Duration(c.expected)*patienceEach), maxPatience)
	if c.underWay == 0 {
		wait -= s.Shards.Runtime.Now().Sub(c.rested)
	}
	return wait
}

func (c *Combiner) openParty(s Store) *party {
	if c.open == nil {
		p, wait := &party{start: s.Shards.Runtime.NewBell()}, c.patience(s)
		c.open = p
		s.Shards.Runtime.Go(func() { c.lead(s, p, wait) })
	}
	return c.open
}

func (c *Combiner) add(p *party, chunk []byte) {
	p.chunks, p.size = append(p.chunks, chunk), p.size+len(chunk)
	c.startIfDue()
}

// startIfDue needs an open party.
func (c *Combiner) startIfDue() {
	if p := c.open; p.size >= combinedBytes || c.underWay == 0 && (c.expected < crowd || p.own() >= c.expected) {
		c.open = nil
		c.underWay++
		p.start.Ring()
	}
}

func (c *Combiner) leave(s Store, writes int, began time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.underWay--
	c.rested = s.Shards.Runtime.Now()
	c.expected, c.took = writes, c.rested.Sub(began)
	if c.open != nil {
		c.expected += c.open.own()
		c.startIfDue()
	}
}

func (c *Combiner) lead(s Store, p *party, wait time.Duration) {
	_ = p.start.Wait(c.Life, wait) // the write checks the context
	c.mu.Lock()
	if c.open == p {
		c.open = nil
		c.underWay++
	}
	c.mu.Unlock()

	began := s.Shards.Runtime.Now()
	var log *shard.Write
	if p.seat == nil {
		log = s.Shards.NewWrite()
	} else {
		log = s.Shards.NewSeatedWrite(p.seat, p.guests)
	}
	defer log.Abort()
	chunk, shares, err := joinChunks(p.chunks)
	if err == nil {
		err = log.Add(c.Life, chunk)
	}
	if err == nil {
		err = s.commit(c.Life, Pending{Log: log, Chunks: 1, Shares: shares}, nil)
	}
	c.leave(s, p.own(), began)
	c.mu.Lock()
	defer c.mu.Unlock()
	p.ended, p.err, p.void = true, err, !log.Proposed() || errors.Is(err, shard.ErrUnseated)
	if err != nil && p.series != nil {
		p.series.spoiled = true
	}
	for _, bell := range p.bells {
		bell.Ring()
	}
	// A series keeps the party for a while.
	clear(p.chunks)
	p.bells = nil
}

// joinChunks also returns the Pending.Shares of the chunk that it makes. If it fails, the writes go alone.
func joinChunks(chunks [][]byte) (joined []byte, shares []int, err error) {
	var rows rowWriter
	var size extent
	var errSize error
	shares = make([]int, len(chunks))
	for i, chunk := range chunks {
		err := Changes(chunk, func(q rdf.Quad, put bool) {
			rows.addQuad(weightOf(put), q)
			shares[i]++
			errSize = size.add(q)
		})
		err = cmp.Or(err, errSize)
		if err != nil {
			return nil, nil, err
		}
	}
	return chunkOf(rows.bytes), shares, nil
}
