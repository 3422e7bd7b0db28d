package writing

import (
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// A chunk ends at either limit. With one object of the largest size beyond them,
// its entries still fit one frame.
const (
	chunkQuads = 1 << 16
	chunkBytes = 5 << 20
)

// A write of up to chunkQuads, in up to maxInspectedChunks, concerns only the shards that have its keys.
// A larger one is taken to concern them all, which spares it the work of finding out.
const maxInspectedChunks = 8

// Writer starts writes.
type Writer struct {
	Shards *shard.Node
	// Subscriptions sees each write before it commits.
	Subscriptions Subscriptions
	// Constraints, unless nil, may refuse a write.
	Constraints Constraints
	// Combiner, unless nil, lets small writes share one.
	Combiner *Combiner
	// Publishes marks the writes as published events.
	Publishes bool
	// Reads makes the reads of transactions.
	Reads reading.Reader
}

// Write starts a write, as in source.Store.
func (w Writer) Write() source.Write { return &write{writer: w, log: w.Shards.NewWrite()} }

// WriteInferred starts a write of inferred triples. It ignores the graphs of its quads.
func (w Writer) WriteInferred() source.Write {
	return &write{writer: w, log: w.Shards.NewWrite(), inferred: true}
}

// WriteWithReceipt starts a write that stores a receipt with its quads.
func (w Writer) WriteWithReceipt(receipt Receipt) source.Write {
	return &write{writer: w, log: w.Shards.NewWrite(), receipt: &receipt}
}

// write gathers changes into chunks, and logs each. It implements source.Write.
type write struct {
	writer Writer
	log    *shard.Write
	// inferred puts every quad in quadkey.InferredGraph.
	inferred bool
	// receipt is nil for most writes.
	receipt *Receipt
	rows    rowcodec.Writer
	// quads and size are those of the chunk being gathered.
	quads, size int
	// totals holds the number of changes up to the end of each chunk.
	totals []int64
	total  int64
	graphs graphSet
	// did marks the weights that the write has: 0 for a delete and 1 for a put.
	did [2]bool

	// reads is nil until the write's owner asks for it. kept is how many of the chunks do not depend on it.
	reads     *shard.Session
	kept      int
	message   string
	committed source.Committed
	// matchesFirst is as in Pending.
	matchesFirst bool
}

func (w *write) Put(ctx context.Context, quads []rdf.Quad) error    { return w.add(ctx, 1, quads) }
func (w *write) Delete(ctx context.Context, quads []rdf.Quad) error { return w.add(ctx, 0, quads) }

func (w *write) add(ctx context.Context, weight uint64, quads []rdf.Quad) error {
	feeds := secondary.Feeds(w.log.Charter())
	for _, q := range quads {
		if q.G == rdf.DefaultGraph {
			q.G = ""
		}
		if err := q.Validate(); err != nil {
			return fmt.Errorf("%w: %w", source.ErrInvalid, err)
		}
		w.did[weight] = true
		if w.inferred {
			q.G = quadkey.InferredGraph
		} else {
			w.graphs.add(q.G)
		}
		w.rows.AddQuad(weight, q)
		w.quads++
		w.size += len(q.S) + len(q.P) + len(q.O) + len(q.G) + feeds.Weight(q)
		if w.quads >= chunkQuads || w.size >= chunkBytes {
			if err := w.flush(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *write) flush(ctx context.Context) error {
	if w.quads == 0 {
		return nil
	}
	chunk := chunkOf(w.rows.Bytes)
	w.total += int64(w.quads)
	w.totals = append(w.totals, w.total)
	w.rows, w.quads, w.size = rowcodec.Writer{Bytes: w.rows.Bytes[:0]}, 0, 0
	return w.log.Add(ctx, chunk)
}

func (w *write) Abort() { w.log.Abort() }

func (w *write) Describe(message string)     { w.message = message }
func (w *write) Committed() source.Committed { return w.committed }

func (w *write) Reads() source.Snapshot {
	if w.reads == nil {
		w.reads = w.writer.Shards.NewSnapshot()
		w.reads.Track()
	}
	return w.writer.Reads.ReadIn(w.reads)
}

func (w *write) Keep(ctx context.Context) error {
	err := w.flush(ctx)
	w.kept = len(w.totals)
	return err
}

func (w *write) Restart(ctx context.Context) error {
	w.log.Truncate(w.kept)
	w.rows, w.quads, w.size = rowcodec.Writer{Bytes: w.rows.Bytes[:0]}, 0, 0
	w.totals, w.total = w.totals[:w.kept], 0
	if w.kept > 0 {
		w.total = w.totals[w.kept-1]
	}
	if w.reads == nil {
		return nil
	}
	return w.reads.Renew(ctx)
}
