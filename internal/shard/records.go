package shard

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/store"
)

// StampAbove returns a reading of the hybrid clock that is above the given one, for use with Set.
func (n *Node) StampAbove(stamp uint64) uint64 {
	n.clock.observe(stamp)
	return n.clock.next(n.Runtime.Now())
}

// Chunk reads back a chunk that was added to a write that has not ended.
func (w *Write) Chunk(ctx context.Context, i int) (chunk []byte, err error) {
	if i < len(w.record.Inline) {
		return w.record.Inline[i], nil
	}
	err = w.n.NewSession().Entries(ctx, region.Spans{region.Point(w.key.chunk(uint32(i)))}, func(e store.Entry) bool {
		chunk = e.Value
		return false
	})
	if err == nil && chunk == nil {
		err = errors.New("the other members gave the write up while this node was cut off")
	}
	return chunk, err
}
