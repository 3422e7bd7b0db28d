package logkey

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// A commit's stamp ends in its slot, and the slot's high bits pick its bucket of the history's space:
//
//	H bucket 0 slot     the key that a write prepares to have the slot to itself
//	H bucket 1 ^stamp   the commit's note, so that the latest comes first
//	H bucket 2 peer     the receipt for a member's last queued write
//
// The first two are stored as tombstones, so they go when the floor passes them. No shard may part a bucket.
const (
	// Slots is their number.
	Slots = 1 << 14
	// Buckets is theirs.
	Buckets = 64

	// NotedBytes is how much a note has of each key that its commit has changed, after the key's space. It has up to MaxNoted different such prefixes.
	NotedBytes, MaxNoted = 4, 64

	slotKind, noteKind, receiptKind = 0, 1, 2
)

func bucketStart(bucket uint64, kind byte) []byte {
	return []byte{meta.HistorySpace, byte(bucket * (256 / Buckets)), kind}
}

func bucketOf(stamp uint64) uint64 { return stamp % Slots / (Slots / Buckets) }

// Slot returns the key of a stamp's slot.
func Slot(stamp uint64) []byte {
	return binary.BigEndian.AppendUint16(bucketStart(bucketOf(stamp), slotKind), uint16(stamp%Slots))
}

// HasAllSubjects reports whether a note has the prefix of every key that it counts as changed.
func HasAllSubjects(note *protocol.CommitNote) bool {
	return len(note.Subjects) > 0 || note.Added+note.Removed == 0
}

// SlotsIn returns the keys of a bucket's slots.
func SlotsIn(bucket uint64) region.Span { return region.Prefix(bucketStart(bucket, slotKind)) }

// IsSlot reports whether a key is that of a slot.
func IsSlot(key []byte) bool {
	return len(key) > 2 && key[0] == meta.HistorySpace && key[2] == slotKind
}

// Receipt returns the key of a member's receipt.
func Receipt(peer string) []byte {
	return append(bucketStart(xxhash.Sum64String(peer)%Buckets, receiptKind), peer...)
}

// Note returns the key of the note on the commit with a stamp.
func Note(stamp uint64) []byte { return NoteIn(bucketOf(stamp), stamp) }

// NoteIn returns the key in a bucket from which on the notes have no higher stamp than the given one.
func NoteIn(bucket, stamp uint64) []byte {
	return binary.BigEndian.AppendUint64(bucketStart(bucket, noteKind), ^stamp)
}

// StampOfNote returns 0 for a key that is no note's.
func StampOfNote(key []byte) uint64 {
	if len(key) != len(Note(0)) || key[0] != meta.HistorySpace || key[2] != noteKind {
		return 0
	}
	return ^binary.BigEndian.Uint64(key[3:])
}

// InSlot returns the lowest stamp with a slot that is above another.
func InSlot(slot, above uint64) uint64 { return above + 1 + (slot-above-1)%Slots }
