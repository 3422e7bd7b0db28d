package eval

import (
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

const (
	// maxGatheredBytes ends a batch of long terms before it is full.
	maxGatheredBytes = 8 << 20
	// A wide batch may take maxWideBytes, but no more than 1/wideFraction of what the request has to spare.
	maxWideBytes, wideFraction = 64 << 20, 4
)

// caller is an operator that may call the source once for each batch, and then wants them full.
type caller interface{ wantsFullBatches() bool }

func wantsFullBatches(o operator) bool {
	c, ok := o.(caller)
	return ok && c.wantsFullBatches()
}

// gatherer turns the small batches that come out of filters and joins into full ones.
type gatherer struct {
	*outlet
	// only is the one batch so far, which is not copied unless another follows. After that they are in several.
	only    column.Batch
	several column.Collector
	held    memory.Holding
	// isWide says that it makes wide batches.
	isWide bool
}

func (p *pipeline) gather(next operator) *gatherer {
	g := &gatherer{outlet: p.newOutlet(next), held: p.x.newBuffer()}
	p.onReset(g.reset)
	return g
}

// widen makes the batches wide.
func (g *gatherer) widen(p *pipeline) { g.size, g.fullSize, g.isWide = p.wideBatch, p.wideBatch, true }

// gatherLike is gather for an operator that feeds its input to a pattern. If that wants wide batches, it gets them.
func (p *pipeline) gatherLike(pattern, next operator) *gatherer {
	g := p.gather(next)
	if first, gathers := pattern.(*gatherer); gathers && first.isWide && !p.limited {
		g.widen(p)
	}
	return g
}

func (g *gatherer) maxBytes() int64 {
	if !g.isWide {
		return maxGatheredBytes
	}
	return max(maxGatheredBytes, min(maxWideBytes, g.x.spareBytes()/wideFraction))
}

func (g *gatherer) reset() {
	g.only, g.several = column.Batch{}, column.Collector{}
	g.held.Release()
}

// wantsFullBatches is true unless the operator that it gathers for says otherwise.
func (g *gatherer) wantsFullBatches() bool {
	c, says := g.next.(caller)
	return !says || c.wantsFullBatches()
}

func (g *gatherer) rows() int { return g.only.Rows + g.several.Rows() }

func (g *gatherer) push(b column.Batch, last bool) error {
	if fitting := g.size - g.rows(); g.rows() > 0 && b.Rows > fitting {
		if err := g.push(b.Slice(0, fitting), false); err != nil {
			return err
		}
		b = b.Slice(fitting, b.Rows)
	}
	if err := g.add(b); err != nil {
		return err
	}
	isFull := g.rows() >= g.size || 2*g.only.Rows >= g.size || g.held.Bytes() >= g.maxBytes()
	if !last && !isFull && g.wantsFullBatches() {
		return nil
	}
	defer g.reset()
	if g.only.Rows > 0 {
		return g.outlet.push(g.only, last)
	}
	return g.outlet.push(g.several.Batch(), last)
}

func (g *gatherer) add(b column.Batch) error {
	switch {
	case b.Rows == 0:
		return nil
	case g.rows() == 0:
		g.only = b
		return nil
	}
	g.several.Shares = true
	g.several.Add(g.only)
	g.several.Add(b)
	g.only = column.Batch{}
	bytes := g.several.Bytes()
	if g.isWide {
		// The scan is going to index the rows.
		bytes += int64(g.several.Rows()) * indexBytes
	}
	return g.held.Resize(g.x.ctx, bytes)
}
