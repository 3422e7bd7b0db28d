package graph

import (
	"context"
	"fmt"
	"sync"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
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

// QuadChunk is the first byte of a logged chunk of puts and deletes. The rest is
// rows, compressed with Snappy.
const QuadChunk = 'Q'

type write struct {
	store Store
	log   *shard.Write
	// inferred puts every quad in quadkey.InferredGraph.
	inferred bool
	rows     rowWriter
	// quads and size are those of the chunk being gathered.
	quads, size int
	// totals holds the number of changes up to the end of each chunk.
	totals []int64
	total  int64
	// did marks the weights that the write has: 0 for a delete and 1 for a put.
	did [2]bool
}

func weightOf(put bool) uint64 {
	if put {
		return 1
	}
	return 0
}

// buffers hold chunks while they are compressed or decompressed.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func chunkOf(rows []byte) []byte {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = snappy.Encode((*buffer)[:cap(*buffer)], rows)
	return append([]byte{QuadChunk}, *buffer...)
}

func (w *write) Put(ctx context.Context, quads []rdf.Quad) error    { return w.add(ctx, 1, quads) }
func (w *write) Delete(ctx context.Context, quads []rdf.Quad) error { return w.add(ctx, 0, quads) }

func (w *write) add(ctx context.Context, weight uint64, quads []rdf.Quad) error {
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
		}
		w.rows.addQuad(weight, q)
		w.quads++
		w.size += len(q.S) + len(q.P) + len(q.O) + len(q.G)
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
	chunk := chunkOf(w.rows.bytes)
	w.total += int64(w.quads)
	w.totals = append(w.totals, w.total)
	w.rows, w.quads, w.size = rowWriter{bytes: w.rows.bytes[:0]}, 0, 0
	return w.log.Add(ctx, chunk)
}

func (w *write) Commit(ctx context.Context, progress func(done, total int64)) error {
	if err := w.flush(ctx); err != nil {
		return err
	}
	defer w.log.Abort()
	report := func(chunks int) {
		if progress != nil {
			progress(w.totals[min(chunks, len(w.totals))-1], w.total)
		}
	}
	chunk := w.log.Sole()
	if !w.combinable(chunk) {
		return w.store.commit(ctx, Pending{Log: w.log, Chunks: len(w.totals)}, report)
	}
	err := w.store.Combiner.commit(ctx, w.store, w.log, chunk)
	if err == nil {
		report(1)
	}
	return err
}

func (w *write) combinable(chunk []byte) bool {
	deletes, puts := w.did[0], w.did[1]
	// A published quad is news whatever else befalls it, so it cannot be matched together with its delete.
	return w.store.Combiner != nil && chunk != nil && len(chunk) <= combinableBytes && !w.inferred && (!deletes || !puts && !w.store.Publishes)
}

// commit shows a write to the Watcher, and commits it.
func (s Store) commit(ctx context.Context, w Pending, delivered func(chunks int)) error {
	w.Publishes = s.Publishes
	if s.Watcher != nil && w.Chunks > 0 {
		if err := s.Watcher.Watch(ctx, w); err != nil {
			return fault.Refusal(err)
		}
	}
	return w.Log.Commit(ctx, delivered)
}

func (w *write) Abort() { w.log.Abort() }
