// Package batch gathers the entries of a write in memory, and checks packed entries that have come from other nodes.
//
// Gathered entries have no version. They get theirs when they are read out in key order under a stamp,
// so one Entries serves both before its write has a stamp and after.
package batch

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Entries gathers the entries of one write, in any order. The zero value is empty.
type Entries struct {
	// Commit is added to the stamp of the entries that are added from now on, where several commits share a write.
	Commit uint16

	arena []byte
	refs  []ref
}

// ref locates a key, and the value that follows it, in the arena.
type ref struct {
	// head is the key's first bytes, which settle most comparisons.
	head             uint64
	at, keyLen, size uint32
	commit           uint16
	isPut            bool
}

// maxPooledBytes is the size up to which a write's buffers are kept for the next.
const maxPooledBytes = 1 << 20

var pool = sync.Pool{New: func() any { return new(Entries) }}

// Borrow returns empty Entries, which the caller should Release.
func Borrow() *Entries { return pool.Get().(*Entries) }

// Release keeps the buffers for the next Borrow. The entries must not be used afterwards.
func (e *Entries) Release() {
	e.Reset()
	if cap(e.arena) <= maxPooledBytes {
		pool.Put(e)
	}
}

// Add copies in an entry, which is a tombstone unless isPut.
func (e *Entries) Add(key, value []byte, isPut bool) {
	e.refs = append(e.refs, ref{head(key), uint32(len(e.arena)), uint32(len(key)), uint32(len(key) + len(value)), e.Commit, isPut})
	e.arena = append(append(e.arena, key...), value...)
}

// head returns a key's first eight bytes as a number, which never falls as keys rise.
func head(key []byte) uint64 {
	var first [8]byte
	copy(first[:], key)
	return binary.BigEndian.Uint64(first[:])
}

// Merge makes all the entries those of the first commit.
func (e *Entries) Merge() {
	for i := range e.refs {
		e.refs[i].commit = 0
	}
}

// Reset removes all the entries.
func (e *Entries) Reset() { e.refs, e.arena, e.Commit = e.refs[:0], e.arena[:0], 0 }

// Len returns the number of entries, in which a key may count more than once.
func (e *Entries) Len() int { return len(e.refs) }

// Size returns the bytes of the keys and values that have been added.
func (e *Entries) Size() int { return len(e.arena) }

func (e *Entries) key(r ref) []byte { return e.arena[r.at : r.at+r.keyLen : r.at+r.keyLen] }

func (e *Entries) value(r ref) []byte { return e.arena[r.at+r.keyLen : r.at+r.size] }

// Sorted yields one entry for each key and commit, in key order and the last commit first, with versions from the given stamp on.
// Of a put and a tombstone in one commit, the put is kept.
func (e *Entries) Sorted(stamp uint64) iter.Seq[store.Entry] {
	return func(yield func(store.Entry) bool) {
		e.sort()
		for _, r := range e.refs {
			if !yield(store.Entry{Key: e.key(r), Version: store.NewVersion(stamp+uint64(r.commit), r.isPut), Value: e.value(r)}) {
				return
			}
		}
	}
}

// sort orders the entries by key and keeps one for each commit: the live one, if there is one.
func (e *Entries) sort() {
	slices.SortFunc(e.refs, func(a, b ref) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return cmp.Or(bytes.Compare(e.key(a), e.key(b)), cmp.Compare(b.commit, a.commit))
	})
	kept := e.refs[:0]
	for _, r := range e.refs {
		if last := len(kept) - 1; last < 0 || kept[last].commit != r.commit || !bytes.Equal(e.key(kept[last]), e.key(r)) {
			kept = append(kept, r)
		} else if r.isPut {
			kept[last] = r
		}
	}
	e.refs = kept
}
