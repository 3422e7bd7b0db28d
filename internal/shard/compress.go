package shard

import (
	"fmt"
	"slices"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/base/wire"
	"github.com/triplemesh/triplemesh/protocol"
)

// compressBytes is the size from which a parcel is compressed for other nodes, to about a third.
const compressBytes = 16 << 10

// compressed returns the part that carries a parcel to other nodes.
func (p parcel) compressed(scratch *[]byte) *protocol.Part {
	if len(p.entries) < compressBytes {
		return &protocol.Part{Shard: p.shard.Id, Entries: p.entries}
	}
	*scratch = snappy.Encode((*scratch)[:cap(*scratch)], p.entries)
	return &protocol.Part{Shard: p.shard.Id, Entries: slices.Clone(*scratch), Compressed: true}
}

// EntriesOf returns the packed entries of each part of an Apply.
func EntriesOf(parts []*protocol.Part) ([][]byte, error) {
	batches, room := make([][]byte, len(parts)), protocol.MaxCall
	for i, part := range parts {
		if batches[i] = part.GetEntries(); !part.GetCompressed() {
			continue
		}
		var err error
		if batches[i], err = wire.Decompress(nil, part.Entries, room); err != nil {
			return nil, fmt.Errorf("decompressing a call's entries: %w", err)
		}
		room -= len(batches[i])
	}
	return batches, nil
}
