package shard

import (
	"errors"
	"fmt"
	"slices"

	"github.com/golang/snappy"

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
		size, err := snappy.DecodedLen(part.Entries)
		if room -= size; room < 0 {
			err = errors.New("they are larger than a call may be")
		}
		if err == nil {
			batches[i], err = snappy.Decode(nil, part.Entries)
		}
		if err != nil {
			return nil, fmt.Errorf("decompressing entries: %w", err)
		}
	}
	return batches, nil
}
