package writing

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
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
	errUnknownChunk   = errors.New("the write log holds a kind of change that this version does not know")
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
		return errUnknownChunk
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
	for r := (rowcodec.Reader{Rest: rdf.Term(rows)}); r.Rest != ""; {
		weight, err := r.Next(&q)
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

// expandQuads adds the entries of a QuadChunk: for each change one in each ordering, and those in the secondary indexes that are fed.
func expandQuads(expansion, chunk []byte, out *shard.Entries) error {
	feeds, err := quadkey.DecodeFeeds(expansion)
	if err != nil {
		return err
	}
	encoder := quadkey.Encoder{Fed: feeds.Generations()}
	return Changes(chunk, func(q rdf.Quad, put bool) {
		encoder.Keys(q, func(key, value []byte) {
			if !put {
				value = nil
			}
			out.Add(key, value, put)
		})
	})
}

// buffers hold chunks while they are compressed or decompressed.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func chunkOf(rows []byte) []byte {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = snappy.Encode((*buffer)[:cap(*buffer)], rows)
	return append([]byte{QuadChunk}, *buffer...)
}

// Expansion says which secondary indexes a write feeds under an edition. The write keeps that, for whoever delivers it.
func (Delivery) Expansion(c *charter.Charter) []byte { return secondary.Feeds(c).Encode() }

// Unfed returns the letters of the secondary indexes that an expansion leaves out.
func (Delivery) Unfed(expansion []byte) (letters []byte) {
	feeds, _ := quadkey.DecodeFeeds(expansion) // expanding a chunk reports that
	for kind, generation := range feeds {
		if generation == 0 {
			letters = append(letters, keyspace.OfCues(cue.Kind(kind)).Letter)
		}
	}
	return letters
}
