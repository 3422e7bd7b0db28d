package copies

import (
	"bytes"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// pieceEntries is the number of a zone's entries that are looked at for deletion in one step.
const pieceEntries = 16384

// eraseUnshared erases the entries of a copy that no other has. After a split with both halves here, there are none.
func (t *Table) eraseUnshared(c *Copy) error {
	regions, keep := make([]*protocol.Region, len(c.overlaps)), make([]region.Set, len(c.overlaps))
	for i, other := range c.overlaps {
		regions[i], keep[i] = other.Shard.Region, region.Of(other.Shard.Region)
	}
	if region.Cover(regions, c.Shard.Region) {
		return nil
	}
	return t.deleteFrom(c, func(set region.Set) error { return t.store.Erase(set, keep) })
}

// deleteFrom calls remove for sets that together are a copy's keys, until it fails. It needs the copy's lock.
//
// Zones that share no key may still have theirs interleaved, and the store holds up all merges among the keys
// that it deletes from. So a zone is taken in pieces, to keep that short.
func (t *Table) deleteFrom(c *Copy, remove func(region.Set) error) error {
	whole := region.Of(c.Shard.Region)
	if !c.isZone() {
		return remove(whole)
	}
	pieces, err := t.piecesOf(c)
	if err != nil {
		return err
	}
	for _, span := range pieces {
		piece := whole
		piece.Spans = region.Spans{span}
		if err := remove(piece); err != nil {
			return err
		}
	}
	return nil
}

// piecesOf cuts a copy's span into spans that each have up to pieceEntries of its entries.
func (t *Table) piecesOf(c *Copy) (pieces []region.Span, err error) {
	rest, entries := region.SpanOf(c.Shard.Region), 0
	err = t.store.Scan(region.Of(c.Shard.Region), func(e store.Entry) bool {
		if entries == pieceEntries {
			bound := bytes.Clone(e.Key)
			pieces = append(pieces, region.Span{Lo: rest.Lo, Hi: bound})
			rest.Lo, entries = bound, 0
		}
		entries++
		return true
	})
	return append(pieces, rest), err
}

// isZone reports whether cuts narrow the copy's span.
func (c *Copy) isZone() bool { return len(c.Shard.Region.Cuts) > 0 }
