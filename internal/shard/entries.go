package shard

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Entries gathers the entries of one write, in any order. The zero value is empty.
type Entries struct {
	arena []byte
	refs  []ref
}

// ref locates a key, and the value that follows it, in the arena.
type ref struct {
	// head is the key's first bytes, which settle most comparisons.
	head             uint64
	at, keyLen, size uint32
	live             bool
}

// maxSpareBytes is the size up to which a write's buffers are kept for the next.
const maxSpareBytes = 1 << 20

var spareEntries = sync.Pool{New: func() any { return new(Entries) }}

func borrowEntries() *Entries { return spareEntries.Get().(*Entries) }

func (e *Entries) giveBack() {
	if e.reset(); cap(e.arena) <= maxSpareBytes {
		spareEntries.Put(e)
	}
}

// Add copies in an entry, which is a tombstone unless live.
func (e *Entries) Add(key, value []byte, live bool) {
	e.refs = append(e.refs, ref{head(key), uint32(len(e.arena)), uint32(len(key)), uint32(len(key) + len(value)), live})
	e.arena = append(append(e.arena, key...), value...)
}

// head returns a key's first eight bytes as a number, which never falls as keys rise.
func head(key []byte) uint64 {
	var first [8]byte
	copy(first[:], key)
	return binary.BigEndian.Uint64(first[:])
}

func (e *Entries) reset() { e.refs, e.arena = e.refs[:0], e.arena[:0] }

func (e *Entries) key(r ref) []byte   { return e.arena[r.at : r.at+r.keyLen : r.at+r.keyLen] }
func (e *Entries) value(r ref) []byte { return e.arena[r.at+r.keyLen : r.at+r.size] }

// sort orders the entries by key and keeps one for each: the live one, if there is one.
func (e *Entries) sort() {
	slices.SortFunc(e.refs, func(a, b ref) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return bytes.Compare(e.key(a), e.key(b))
	})
	kept := e.refs[:0]
	for _, r := range e.refs {
		if last := len(kept) - 1; last < 0 || !bytes.Equal(e.key(kept[last]), e.key(r)) {
			kept = append(kept, r)
		} else if r.live {
			kept[last] = r
		}
	}
	e.refs = kept
}

var errStrayEntry = errors.New("an entry lies outside the keys that the call is about")

// checkWithin returns why some packed entries are not all in a span, or nil.
func checkWithin(packed []byte, span region.Span) error {
	u := store.Unpack(packed)
	for u.Next() {
		if !span.Contains(u.Key) {
			return errStrayEntry
		}
	}
	return u.Err()
}
