package store

import (
	"bytes"
	"container/heap"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// salvageBatchBytes is how much Salvage writes at a time.
const salvageBatchBytes = 128 << 10

// Salvaged tells what Salvage found.
type Salvaged struct {
	// Incarnation is that of the damaged store, or 0 if it cannot be read.
	Incarnation uint64
	Entries     int
	// Skipped names, in order, the files that are missing or could not be read in full.
	Skipped []string
}

// Salvage durably copies all that can be read of a store that is not open into an empty one, which keeps its own
// incarnation. It changes nothing in from. Where a change is lost, what it replaced or deleted may come back.
func Salvage(from Options, to *Store) (_ Salvaged, err error) {
	f, err := readFolder(from.FS, from.Dir)
	if err != nil {
		return Salvaged{}, fmt.Errorf("salvaging the store in %s: %w", from.Dir, err)
	}
	r := &remains{folder: f}
	err = r.open()
	if err == nil {
		err = r.copyTo(to)
	}
	err = errors.Join(err, r.close(), to.survey())
	if err != nil {
		err = fmt.Errorf("salvaging the store in %s: %w", from.Dir, err)
	}
	slices.Sort(r.Skipped)
	r.Skipped = slices.Compact(r.Skipped)
	return r.Salvaged, err
}

func (r *remains) copyTo(to *Store) error {
	batch := to.db.NewBatch()
	var err error
	for len(r.sources) > 0 && err == nil {
		key, value, found := r.nextKey()
		switch {
		case !found:
			continue
		case bytes.Equal(key, recordKey(formatRecord)):
			r.Incarnation, err = parseFormat(value)
			if errors.Is(err, ErrDamaged) {
				err = nil
			}
			continue
		case isRecord(key):
		case key[0] == segmentMark && len(key) > 1:
			// Every row has come by now. The directory is made anew, from the segments that are left.
			batch, err = to.db.NewBatch(), to.commit(batch, nil)
			if err == nil && key[1] == 0 {
				err = r.copySegment(value, to)
			}
			continue
		case !isBlank(value):
			r.Entries++
		}
		err = batch.Set(key, value, nil)
		if batch.Len() >= salvageBatchBytes {
			batch, err = to.db.NewBatch(), to.commit(batch, err)
		}
	}
	return errors.Join(to.commit(batch, err), to.Sync())
}

func isRow(key []byte) bool { return !isRecord(key) && key[0] != segmentMark }

// copySegment lists a segment as it is, unless another is in its way because the deletion of one was lost.
// Then its entries become rows, where they beat those that are there.
func (r *remains) copySegment(stored []byte, to *Store) error {
	s, err := segment.Open(stored)
	if err != nil {
		r.Skipped = append(r.Skipped, "a segment")
		return nil //nolint:nilerr // it is noted, and the rest is still worth having
	}
	reader, entries, l := segment.NewReader(s, segment.Bytes(stored)), newEntryList(), listing{}
	defer entries.recycle()
	var speller segment.Speller
	for i := range reader.Len() {
		key, version, value := speller.Entry(reader, i)
		entries.add(Entry{key, Version(version), value}, false)
		l.count(Version(version))
	}
	if reader.Err() != nil {
		r.Skipped = append(r.Skipped, "a segment")
		return nil //nolint:nilerr // as above
	}
	l.entries, l.first, l.last = entries.len(), entries.at(0).Key, entries.lastKey()
	r.Entries += l.entries
	change := to.newRewrite()
	v := change.before()
	if v == nil {
		return change.finish(nil)
	}
	if d := &v.segments.directory; !d.seek(l.first) || bytes.Compare(d.first, l.last) > 0 {
		change.add(&l, stored)
		return change.finish(nil)
	}
	for i := range entries.len() {
		e := entries.at(i)
		if !v.rows.SeekPrefixGE(e.Key) || !isBlank(v.rows.Value()) && decode(e.Key, v.rows.Value()).Version < e.Version {
			change.setRow(e)
		}
	}
	return change.finish(nil)
}

// nextKey takes every change to the lowest key, and returns the value that stands, if any.
func (r *remains) nextKey() (key, value []byte, found bool) {
	key = r.sources[0].changes[0].key
	deleted := r.erasedAt(key)
	var sets []change
	for len(r.sources) > 0 && bytes.Equal(r.sources[0].changes[0].key, key) {
		from := r.sources[0]
		if c := from.changes[0]; c.kind == pebble.InternalKeyKindSet || c.kind == pebble.InternalKeyKindSetWithDelete {
			sets = append(sets, c)
		} else {
			deleted = max(deleted, c.sequence)
		}
		from.changes = from.changes[1:]
		if r.refill(from) {
			heap.Fix(&r.sources, 0)
		} else {
			heap.Pop(&r.sources)
		}
	}
	var best change
	for _, c := range sets {
		// Only the manifest knows when a table was ingested. Without it such entries are kept, whatever was deleted.
		undated := c.sequence == 0 && !r.listed && !isRecord(key)
		if c.sequence < deleted && !undated || isRow(key) && len(c.value) < versionBytes && !isBlank(c.value) {
			continue
		}
		if !found || c.beats(best) {
			best, found = c, true
		}
	}
	return key, best.value, found
}

func (c change) beats(other change) bool {
	if isRow(c.key) && !isBlank(c.value) && !isBlank(other.value) {
		return bytes.Compare(c.value[:versionBytes], other.value[:versionBytes]) > 0
	}
	return c.sequence > other.sequence || c.sequence == other.sequence && c.file > other.file
}

// erasedAt returns the sequence number of the latest range deletion over a key, or 0. Keys must come in order.
func (r *remains) erasedAt(key []byte) (sequence uint64) {
	for len(r.ranges) > 0 && bytes.Compare(r.ranges[0].key, key) <= 0 {
		r.covering, r.ranges = append(r.covering, r.ranges[0]), r.ranges[1:]
	}
	r.covering = slices.DeleteFunc(r.covering, func(c change) bool { return bytes.Compare(c.value, key) <= 0 })
	for _, c := range r.covering {
		sequence = max(sequence, c.sequence)
	}
	return sequence
}
