package graph

import (
	"context"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/shard"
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

	mu       sync.Mutex
	underWay int
	expected int
	// took is how long the last write took, which ended at rested.
	took   time.Duration
	rested time.Time
	// open, unless nil, still takes writes.
	open *party
}

// party is the writes that share one.
type party struct {
	chunks [][]byte
	size   int
	// start is rung when the party should wait no longer, and each of bells when it has ended.
	start run.Bell
	bells []run.Bell
	ended bool
	err   error
	// untried is set if the shared write failed before anything could come of it.
	untried bool
}

// commit commits a write of one chunk, in company or alone.
func (c *Combiner) commit(ctx context.Context, s Store, log *shard.Write, chunk []byte) error {
	alone := Pending{Log: log, Chunks: 1}
	p, bell := c.join(s, chunk)
	if p == nil {
		defer c.leave(s, 1, s.Shards.Runtime.Now())
		return s.commit(ctx, alone, nil)
	}
	for ended := false; !ended; {
		if err := bell.Wait(ctx, time.Minute); err != nil {
			return shard.Unconfirmed(err)
		}
		c.mu.Lock()
		ended = p.ended
		c.mu.Unlock()
	}
	// The shard that was out of reach may be one that only another write needs.
	if p.untried && len(p.chunks) > 1 {
		return s.commit(ctx, alone, nil)
	}
	return p.err
}

// join returns nil if the write is to go alone.
func (c *Combiner) join(s Store, chunk []byte) (*party, run.Bell) {
	rt := s.Shards.Runtime
	c.mu.Lock()
	defer c.mu.Unlock()
	wait := min(c.took+c.took/4, max(minPatience, time.Duration(c.expected)*patienceEach), maxPatience)
	if c.open == nil && c.underWay == 0 {
		if wait -= rt.Now().Sub(c.rested); c.expected < crowd || wait <= 0 {
			c.underWay++
			return nil, nil
		}
	}
	p, bell := c.open, rt.NewBell()
	if p == nil {
		p = &party{start: rt.NewBell()}
		c.open = p
		rt.Go(func() { c.lead(s, p, wait) })
	}
	p.chunks, p.bells, p.size = append(p.chunks, chunk), append(p.bells, bell), p.size+len(chunk)
	c.startIfDue()
	return p, bell
}

// startIfDue needs the lock, and an open party.
func (c *Combiner) startIfDue() {
	if p := c.open; p.size >= combinedBytes || c.underWay == 0 && (c.expected < crowd || len(p.chunks) >= c.expected) {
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
		c.expected += len(c.open.chunks)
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
	log := s.Shards.NewWrite()
	defer log.Abort()
	chunk, shares, err := joinChunks(p.chunks)
	if err == nil {
		err = log.Add(c.Life, chunk)
	}
	if err == nil {
		err = s.commit(c.Life, Pending{Log: log, Chunks: 1, Shares: shares}, nil)
	}
	c.leave(s, len(p.chunks), began)
	c.mu.Lock()
	defer c.mu.Unlock()
	p.ended, p.err, p.untried = true, err, !log.Proposed()
	for _, bell := range p.bells {
		bell.Ring()
	}
}

// joinChunks also returns the Pending.Shares of the chunk that it makes.
func joinChunks(chunks [][]byte) (joined []byte, shares []int, err error) {
	var rows rowWriter
	shares = make([]int, len(chunks))
	for i, chunk := range chunks {
		err := Changes(chunk, func(q rdf.Quad, put bool) {
			rows.addQuad(weightOf(put), q)
			shares[i]++
		})
		if err != nil {
			return nil, nil, err
		}
	}
	return chunkOf(rows.bytes), shares, nil
}
