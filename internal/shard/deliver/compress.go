package deliver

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
func (p Parcel) compressed(scratch *[]byte) *protocol.Part {
	if len(p.Entries) < compressBytes {
		return &protocol.Part{Shard: p.Shard.Id, Entries: p.Entries}
	}
	*scratch = snappy.Encode((*scratch)[:cap(*scratch)], p.Entries)
	return &protocol.Part{Shard: p.Shard.Id, Entries: slices.Clone(*scratch), Compressed: true}
}

// EntriesOf returns the packed entries of each part of an Apply.
func EntriesOf(parts []*protocol.Part) ([][]byte, error) {
	batches, room := make([][]byte, len(parts)), protocol.MaxCall
	for i, part := range parts {
		batches[i] = part.GetEntries()
		if !part.GetCompressed() {
			continue
		}
		var err error
		batches[i], err = wire.Decompress(nil, part.Entries, room)
		if err != nil {
			return nil, fmt.Errorf("decompressing a call's entries: %w", err)
		}
		room -= len(batches[i])
	}
	return batches, nil
}
