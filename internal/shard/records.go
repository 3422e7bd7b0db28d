package shard

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// StampAbove returns a reading of the hybrid clock for use with Set. It is above the given one, if that is a stamp at all.
func (n *Node) StampAbove(stamp uint64) uint64 {
	_ = n.hearClock(stamp, maxLead) // no holder takes a stamp beyond the bound, so there is none to beat
	return n.clock.next(n.Runtime.Now())
}

// Chunk reads back a chunk that was added to a write that has not ended.
func (w *Write) Chunk(ctx context.Context, i int) ([]byte, error) {
	chunk, err := w.n.NewSession().chunk(ctx, w.key, &w.record, i)
	if err == nil && chunk == nil {
		err = errors.New("the other members gave the write up while this node was cut off")
	}
	return chunk, err
}

// chunk returns nil for one that has left the log, because another node has
// delivered the whole write or given it up.
func (s *Session) chunk(ctx context.Context, key logKey, record *protocol.Commit, i int) (chunk []byte, err error) {
	if i < len(record.Inline) {
		return record.Inline[i], nil
	}
	err = s.Entries(ctx, region.Spans{region.Point(key.chunk(uint32(i)))}, func(e store.Entry) bool {
		chunk = e.Value
		return false
	})
	return chunk, err
}
