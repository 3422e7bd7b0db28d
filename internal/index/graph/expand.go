package graph

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// These bound a chunk that is read. They leave room above chunkQuads and chunkBytes, for writes that share one.
const (
	maxChunkQuads = 1 << 18
	maxChunkBytes = 32 << 20
)

var (
	errLargeChunk     = fmt.Errorf("a chunk of a write has more than %d quads, or %d MiB of them", maxChunkQuads, maxChunkBytes>>20)
	errMalformedChunk = errors.New("a chunk of a write holds what is no put or delete of a quad")
)

// extent is the size of a chunk's quads, however often their terms repeat.
type extent struct{ quads, bytes int }

func (e *extent) add(q rdf.Quad) error {
	e.quads, e.bytes = e.quads+1, e.bytes+len(q.S)+len(q.P)+len(q.O)+len(q.G)
	if e.quads > maxChunkQuads || e.bytes > maxChunkBytes {
		return errLargeChunk
	}
	return nil
}

// Changes visits the puts and deletes of a QuadChunk. Their quads are quadkey.Spellable.
func Changes(chunk []byte, visit func(q rdf.Quad, put bool)) error {
	if len(chunk) == 0 || chunk[0] != QuadChunk {
		return errors.New("the write log holds a kind of change that this version does not know")
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	rows, err := wire.Decompress(*buffer, chunk[1:], protocol.MaxCall)
	if err != nil {
		return fmt.Errorf("reading the write log: %w", err)
	}
	*buffer = rows
	var size extent
	var q rdf.Quad
	for r := (rowReader{rest: rdf.Term(rows)}); r.rest != ""; {
		weight, err := r.next(&q)
		err = cmp.Or(err, size.add(q))
		if err != nil {
			return err
		}
		if weight > 1 || !quadkey.Spellable(q) {
			return errMalformedChunk
		}
		visit(q, weight == 1)
	}
	return nil
}

// Expand is the shard layer's Config.Expand for a QuadChunk.
func Expand(chunk []byte, _ uint64, out *shard.Entries) error {
	var encoder quadkey.Encoder
	return Changes(chunk, func(q rdf.Quad, put bool) {
		encoder.Keys(q, func(key, value []byte) {
			if !put {
				value = nil
			}
			out.Add(key, value, put)
		})
	})
}
