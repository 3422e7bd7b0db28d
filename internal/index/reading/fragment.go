package reading

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/pushdown"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/expr"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// Batches of fewer than smallBatch rows are put together until they have joinedBatch.
	smallBatch, joinedBatch = 32, 1024
	// A fragment's Limit grows by limitGrowth each time that it proves too low, and is dropped once past maxLimit.
	limitGrowth, maxLimit = 16, 1 << 20
	// A sample is of at least one in maxSampleParts subjects, and counts to maxSampled. Their product fits a count.
	maxSampleParts, maxSampled = 1 << 20, 1 << 40
)

// Fragments implements source.FragmentSource. They read Atlas, so a read that is forced onto the CAN has none.
func (r *readSession) Fragments() source.FragmentRunner {
	if r.Via == CAN || r.window != nil || r.RunsFragments == nil || !r.RunsFragments() {
		return nil
	}
	return r
}

// fragmentKeys returns those of the ordering that serves a fragment.
func fragmentKeys(f *source.Fragment) []region.Set {
	pattern := f.Root.Patterns()[0]
	switch {
	case f.BySubject:
		return []region.Set{keyspace.Keys(keyspace.SPO)}
	case f.Together != "" && pattern.Predicate == "" && len(pattern.Objects) == 0:
		return []region.Set{keyspace.Keys(quadkey.GroupingSpace(source.Position(slices.Index(pattern.Vars[:], f.Together))))}
	}
	return quadkey.AtlasSets(pattern.Triples(), pattern.Ranges)
}

func (r *readSession) RunFragment(req source.FragmentRequest) source.BatchCursor {
	if len(req.Subjects) == 0 {
		return r.openFragment(req, nil, fragmentKeys)
	}
	sieve := pushdown.SieveOf(req.Subjects)
	return r.openFragment(req, sieve, func(*source.Fragment) []region.Set { return []region.Set{{Spans: sieve.Spans()}} })
}

func (*readSession) Place(subject rdf.Term) uint32 { return quadkey.SubjectHash(subject) }

func (r *readSession) openFragment(req source.FragmentRequest, sieve pushdown.Sieve, keys func(*source.Fragment) []region.Set) *fragmentCursor {
	c := &fragmentCursor{fragment: req.Fragment, sieve: sieve, columns: len(req.Columns()), held: memory.Holding{Account: req.Account, Buffer: true}}
	// Compiling here first refuses a bad fragment with an error of the right kind, which a holder could not send.
	c.finisher, c.err = fragment.NewFinisher(&req.Fragment, req.Account)
	if c.err != nil {
		return c
	}
	sets := keys(&req.Fragment)
	if req.Stats != nil && len(sets) > 0 {
		req.Stats.Index.Store(new(string(DHT) + "/" + keyspace.Of(sets[len(sets)-1].Space()).Name))
	}
	c.shards = r.session.Read(pushdown.Program(&req.Fragment, sieve), req.Stats, sets...)
	c.shards.Spread()
	c.handedOn = rowCursor{reader: r, req: source.Request{Stats: req.Stats}, keepsReferences: !c.finisher.NeedsTexts()}
	return c
}

// fragmentCursor passes on the holders' rows, and finishes the quads that they hand on.
type fragmentCursor struct {
	fragment source.Fragment
	sieve    pushdown.Sieve
	columns  int
	// shards is nil once the holders have sent all.
	shards *shard.Cursor
	// unread are the encoded batches of the last round, whose outputs are held.
	unread   [][]byte
	held     memory.Holding
	handedOn rowCursor
	finisher *fragment.Finisher
	begun    bool
	err      error
}

func (c *fragmentCursor) Next(ctx context.Context) (rows column.Batch, err error) {
	for c.err == nil && rows.Rows == 0 {
		if len(c.unread) > 0 {
			rows, c.err = c.decode()
			continue
		}
		rows, c.err = c.finisher.Next(ctx)
		if rows.Rows > 0 || c.err != nil || c.shards == nil {
			break
		}
		c.err = c.fetch(ctx)
	}
	if c.err != nil {
		return column.Batch{}, c.err
	}
	return rows, nil
}

// decode returns the next batch, or several small ones as one.
func (c *fragmentCursor) decode() (column.Batch, error) {
	var joined column.Collector
	for len(c.unread) > 0 && joined.Rows() < joinedBatch {
		rows, err := column.Decode(c.unread[0])
		c.unread = c.unread[1:]
		switch {
		case err != nil || len(rows.Columns) != c.columns || rows.Rows > fragment.HolderLimits.WorkBytes:
			return column.Batch{}, pushdown.ErrMalformedPage
		case joined.Rows() == 0 && (rows.Rows >= smallBatch || len(c.unread) == 0):
			return rows, nil
		}
		joined.Add(rows)
	}
	return joined.Batch(), nil
}

// fetch gives the finisher more of the quads that have been handed on, or else asks the holders for more.
func (c *fragmentCursor) fetch(ctx context.Context) error {
	quads, err := c.handedOn.Next(ctx)
	switch {
	case err != nil:
		return err
	case len(quads) > 0:
		return c.finisher.Add(ctx, quads)
	}
	c.relaxLimit()
	outputs, err := c.shards.Next(ctx)
	if err != nil {
		return err
	}
	if len(outputs) == 0 {
		c.shards = nil
		c.finisher.End()
	}
	var page pushdown.Page
	bytes := 0
	for _, output := range outputs {
		if err := page.Add(output); err != nil {
			return err
		}
		bytes += len(output)
	}
	c.unread, c.handedOn.outputs = page.Rows, page.Quads
	return c.held.Resize(ctx, int64(bytes))
}

// relaxLimit keeps a reader that goes on past the fragment's Limit from getting a page that small each time.
func (c *fragmentCursor) relaxLimit() {
	if c.begun && c.fragment.Limit > 0 {
		c.fragment.Limit = min(c.fragment.Limit, maxLimit) * limitGrowth
		if c.fragment.Limit > maxLimit {
			c.fragment.Limit = 0
		}
		c.shards.SetProgram(pushdown.Program(&c.fragment, c.sieve))
	}
	c.begun = true
}

func (c *fragmentCursor) Close() {
	c.held.Release()
	c.finisher.Close()
}

// EstimateSolutions runs the fragment on the first subjects in the order of their hashes.
func (r *readSession) EstimateSolutions(ctx context.Context, sample source.Sample) (int64, error) {
	now, key := moment{r.Shards.Runtime.Now(), r.Shards.Activity()}, string(pushdown.Program(&sample.Fragment, nil))
	if sample.Next != nil {
		key += r.keyOf(sample.Next)
	}
	if size, known := r.Statistics.recall(key, now); known {
		return size.Quads, nil
	}
	parts := max(1, int(min(1/sample.Share, maxSampleParts)))
	keys := func(*source.Fragment) []region.Set {
		return []region.Set{{Spans: region.Spans{quadkey.SubjectShare(0, parts)}}}
	}
	n, err := sample.Count(ctx, r, r.openFragment(sample.FragmentRequest, nil, keys))
	if errors.Is(err, expr.ErrCountLimit) || errors.Is(err, memory.ErrExhausted) {
		// The query may need far fewer solutions than the join has.
		n, err = maxSampled, nil
	}
	n = min(n, maxSampled) * int64(parts)
	if err == nil {
		r.Statistics.keep(key, keptSize{source.Size{Quads: n}, now})
	}
	return n, err
}
