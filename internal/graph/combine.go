package graph

import (
	"context"
	"fmt"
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
	// maxCombineWait bounds the wait for company, so that a write that is stuck holds up no other.
	maxCombineWait = 50 * time.Millisecond
)

// Combiner lets small writes that come at the same time share their rounds of calls and syncs.
// A party of them starts once no other is under way and as many have come as there were
// at the end of the last, or else after a little longer than the last one took.
// So a lone writer never waits.
//
// It takes only writes that just put or just delete. Sharing a stamp, they come out as if
// the deletes had gone first, which is an order that they could have had alone.
type Combiner struct {
	Shards *shard.Node
	// Life ends the shared writes, which outlast any one caller's context.
	Life context.Context

	mu       sync.Mutex
	underWay int
	expected int
	took     time.Duration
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
func (c *Combiner) commit(ctx context.Context, log *shard.Write, chunk []byte) error {
	p, bell := c.join(chunk)
	if p == nil {
		defer c.leave(1, c.Shards.Runtime.Now())
		return log.Commit(ctx, nil)
	}
	for ended := false; !ended; {
		if err := bell.Wait(ctx, time.Minute); err != nil {
			return fmt.Errorf("the write is not confirmed, and will be applied either whole or not at all: %w", err)
		}
		c.mu.Lock()
		ended = p.ended
		c.mu.Unlock()
	}
	// The shard that was out of reach may be one that only another write needs.
	if p.untried && len(p.chunks) > 1 {
		return log.Commit(ctx, nil)
	}
	return p.err
}

// join returns nil if the write is to go alone.
func (c *Combiner) join(chunk []byte) (*party, run.Bell) {
	rt := c.Shards.Runtime
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil && c.underWay == 0 && c.expected <= 1 {
		c.underWay++
		return nil, nil
	}
	p, bell := c.open, rt.NewBell()
	if p == nil {
		p = &party{start: rt.NewBell()}
		c.open = p
		wait := min(c.took+c.took/4, maxCombineWait)
		rt.Go(func() { c.lead(p, wait) })
	}
	p.chunks, p.bells = append(p.chunks, chunk), append(p.bells, bell)
	if p.size += len(chunk); p.size >= combinedBytes || c.underWay == 0 && len(p.chunks) >= c.expected {
		c.open = nil
		p.start.Ring()
	}
	return p, bell
}

func (c *Combiner) leave(writes int, began time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.underWay--
	c.expected, c.took = writes, c.Shards.Runtime.Now().Sub(began)
	if c.open != nil {
		c.expected += len(c.open.chunks)
	}
}

func (c *Combiner) lead(p *party, wait time.Duration) {
	_ = p.start.Wait(c.Life, wait) // the write checks the context
	c.mu.Lock()
	if c.underWay++; c.open == p {
		c.open = nil
	}
	c.mu.Unlock()

	began := c.Shards.Runtime.Now()
	log := c.Shards.NewWrite()
	defer log.Abort()
	chunk, err := joinChunks(p.chunks)
	if err == nil {
		err = log.Add(c.Life, chunk)
	}
	if err == nil {
		err = log.Commit(c.Life, nil)
	}
	c.leave(len(p.chunks), began)
	c.mu.Lock()
	defer c.mu.Unlock()
	p.ended, p.err, p.untried = true, err, !log.Proposed()
	for _, bell := range p.bells {
		bell.Ring()
	}
}

func joinChunks(chunks [][]byte) ([]byte, error) {
	var rows rowWriter
	for _, chunk := range chunks {
		err := Changes(chunk, func(q rdf.Quad, put bool) { rows.addQuad(weightOf(put), q) })
		if err != nil {
			return nil, err
		}
	}
	return chunkOf(rows.bytes), nil
}
