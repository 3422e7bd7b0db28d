package graph

import (
	"errors"
	"fmt"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/rdf"
)

// Changes visits the puts and deletes of a QuadChunk.
func Changes(chunk []byte, visit func(q rdf.Quad, put bool)) error {
	if len(chunk) == 0 || chunk[0] != QuadChunk {
		return errors.New("the write log holds a kind of change that this version does not know")
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	rows, err := snappy.Decode((*buffer)[:cap(*buffer)], chunk[1:])
	if err != nil {
		return fmt.Errorf("reading the write log: %w", err)
	}
	*buffer = rows
	return readRows(rows, func(weight uint64, q rdf.Quad) { visit(q, weight == 1) })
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
