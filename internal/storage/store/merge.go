package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

const (
	// largeBytes is the packed size from which writing tables beats the log and memtable, where there are no keys yet.
	largeBytes = 256 << 10
	// hugeBytes is that from which it does anywhere. A table among other keys forces a flush, and soon has them all rewritten.
	hugeBytes = 2 << 20
	// A few packed bytes can stand for a long key. A merge goes through tables from maxBatchedBytes
	// unpacked, and is refused beyond MaxMergeBytes.
	maxBatchedBytes = 64 << 20
	MaxMergeBytes   = 1 << 30
	// lastSpace is the highest first byte of an entry's key. No span could end after a key that starts with 0xff.
	lastSpace = 0xfe
)

var (
	errUnsorted = errors.New("entries are out of order")
	errNoSpace  = errors.New("an entry's key starts with a byte that names no space")
)

// Merge stores those of the packed entries that beat what is there or belong to its history, all or none, and returns the change
// to each batch's tally. Each batch is in key order, with a key's versions from the highest down, and no key is in two.
// Calls at the same time must share no key.
func (s *Store) Merge(batches [][]byte) ([]Tally, error) {
	size, err := s.measure(batches)
	if err == nil {
		err = s.admit()
	}
	if err != nil {
		return nil, err
	}
	size.spans = s.withPasts(size.spans)
	claimed := &claim{spans: size.spans, onlyRows: true}
	folding := size.foldable >= s.options.leastFolded() || size.foldable > 0 && size.unpacked >= maxPendingBytes
	if folding {
		claimed, err = s.claimSegments(size.spans)
	} else {
		s.claims.take(claimed)
	}
	if err != nil {
		return nil, err
	}
	defer s.claims.release(claimed)
	bounds := rowBounds
	bounds.UseL6Filters = true
	view, err := s.viewWith(bounds)
	if err != nil {
		return nil, err
	}
	var out sink
	switch {
	case folding:
		out = foldingSink{s.newEditor()}
	case size.packed >= hugeBytes, size.unpacked >= min(maxBatchedBytes, 4*s.options.memtableBytes()), size.packed >= largeBytes && fillGaps(view.rows.Iterator, batches):
		out = &tableSink{store: s}
	default:
		out = rowSink{s.newRewrite()}
	}
	changes := make([]Tally, len(batches))
	m := chainMerger{store: s, stored: finder{view: view, few: size.packed < largeBytes}, out: out, past: newEntryList()}
	defer m.past.recycle()
	err = Interleave(batches, func(batch int, c *Chain) error {
		if s.isPast(c.Key[0]) {
			return errNoSpace
		}
		err := m.merge(c, &changes[batch])
		size.left[batch] -= len(c.Versions)
		if size.left[batch] == 0 {
			out.endBatch()
		}
		return err
	})
	if err == nil {
		err = m.finish()
	}
	if !folding {
		s.foldable.Add(uint64(size.foldable))
	}
	// A seek clears the error of the one before, but the damage that caused it is kept.
	return changes, s.damage.explain(out.finish(errors.Join(err, view.Close(), s.Damage())))
}

// mergeSize describes some batches.
type mergeSize struct {
	packed, unpacked int64
	// left has the number of entries in each, and foldable is that of all those in spaces with a shape.
	left     []int
	foldable int
	// spans has one for each space, around its keys.
	spans []region.Span
}

func (s *Store) measure(batches [][]byte) (size mergeSize, err error) {
	size.left = make([]int, len(batches))
	var previous []byte
	for i, b := range batches {
		size.packed += int64(len(b))
		var first []byte
		inSpace := 0
		for u := Unpack(b); ; inSpace++ {
			more := u.Next()
			if inSpace > 0 && (!more || u.Key[0] != first[0]) {
				size.add(s, region.Span{Lo: first, Hi: after(previous)}, inSpace)
				size.left[i], inSpace = size.left[i]+inSpace, 0
			}
			if !more {
				break
			}
			if inSpace == 0 {
				first = bytes.Clone(u.Key)
			}
			previous = append(previous[:0], u.Key...)
			size.unpacked += int64(len(u.Key) + versionBytes + len(u.Value))
		}
	}
	if size.unpacked > MaxMergeBytes {
		err = fmt.Errorf("the entries unpack to %d bytes, and at most %d are merged at once", size.unpacked, MaxMergeBytes)
	}
	return size, err
}

// add counts some entries in a span within one space.
func (size *mergeSize) add(s *Store, span region.Span, entries int) {
	if _, folds := s.shapeOf(span.Lo[0]); folds {
		size.foldable += entries
	}
	i := slices.IndexFunc(size.spans, func(other region.Span) bool { return other.Lo[0] == span.Lo[0] })
	if i < 0 {
		size.spans = append(size.spans, span)
		return
	}
	if bytes.Compare(span.Lo, size.spans[i].Lo) < 0 {
		size.spans[i].Lo = span.Lo
	}
	if bytes.Compare(span.Hi, size.spans[i].Hi) > 0 {
		size.spans[i].Hi = span.Hi
	}
}

// fillGaps reports whether the store has no key from the first to the last of any batch.
func fillGaps(it *pebble.Iterator, batches [][]byte) bool {
	for _, b := range batches {
		u := Unpack(b)
		if !u.Next() || !it.SeekGE(u.Key) {
			continue
		}
		for more := true; more; more = u.Next() {
			if bytes.Compare(u.Key, it.Key()) >= 0 {
				return false
			}
		}
	}
	return true
}

// Interleave visits the chains of packed batches in key order. It refuses keys that only records may have.
func Interleave(batches [][]byte, visit func(batch int, c *Chain) error) error {
	type head struct {
		*Unpacker
		chain *Chain
		batch int
	}
	byKey := func(a, b head) int { return bytes.Compare(a.Key, b.Key) }
	var heads []head
	for i, b := range batches {
		if u, c := Unpack(b), new(Chain); u.NextChain(c) {
			heads = append(heads, head{u, c, i})
		} else if u.Err() != nil {
			return u.Err()
		}
	}
	slices.SortFunc(heads, byKey)
	var previous []byte
	for len(heads) > 0 {
		h := heads[0]
		if isRecord(h.Key) || h.Key[0] > lastSpace {
			return errNoSpace
		}
		if bytes.Compare(previous, h.Key) >= 0 {
			return errUnsorted
		}
		previous = append(previous[:0], h.Key...)
		if err := visit(h.batch, h.chain); err != nil {
			return err
		}
		if !h.NextChain(h.chain) {
			heads = heads[1:]
			if h.Err() != nil {
				return h.Err()
			}
		} else if len(heads) > 1 && byKey(h, heads[1]) > 0 {
			at, _ := slices.BinarySearchFunc(heads[1:], h, byKey)
			copy(heads, heads[1:at+1])
			heads[at] = h
		}
	}
	return nil
}
