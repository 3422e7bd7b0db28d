package eval

// caller is an operator that may call the source once for each batch, and then wants them full.
type caller interface{ wantsFullBatches() bool }

func wantsFullBatches(o operator) bool {
	c, ok := o.(caller)
	return ok && c.wantsFullBatches()
}

// gatherer turns the small batches that come out of filters into full ones.
type gatherer struct{ *buffer }

func (p *pipeline) gather(next operator) gatherer {
	g := gatherer{p.newBuffer(next)}
	g.gathers = true
	return g
}

// wantsFullBatches is true unless the operator that it gathers for says otherwise.
func (g gatherer) wantsFullBatches() bool {
	c, says := g.next.(caller)
	return !says || c.wantsFullBatches()
}

func (g gatherer) push(rows []Row, last bool) error {
	if g.count == 0 && (last || 2*len(rows) >= g.size || !g.wantsFullBatches()) {
		g.size = min(4*g.size, g.fullSize)
		return g.next.push(rows, last)
	}
	if err := g.addAll(rows); err != nil {
		return err
	}
	return g.end(last)
}
