package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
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

// Merge stores those of the packed entries that beat what is there, all or none,
// and returns the change to each batch's tally. Each batch is in key order, and
// no key comes twice. Calls at the same time must share no key, and must keep out of the spans of any Erase or Collect under way.
func (s *Store) Merge(batches [][]byte) ([]Tally, error) {
	size, unpacked, err := measure(batches)
	if err == nil {
		err = s.admit()
	}
	if err != nil {
		return nil, err
	}
	it, err := s.db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	var out sink = batchSink{s, s.db.NewBatch()}
	if size >= hugeBytes || unpacked >= min(maxBatchedBytes, 4*s.options.memtableBytes()) || size >= largeBytes && fillGaps(it, batches) {
		out = &tableSink{store: s}
	}
	changes := make([]Tally, len(batches))
	var stored []byte
	sought, found := false, false
	err = Interleave(batches, func(batch int, e Entry) error {
		if size < largeBytes {
			found = it.SeekPrefixGE(e.Key)
		} else if !sought || found && bytes.Compare(it.Key(), e.Key) < 0 {
			sought, found = true, it.SeekGE(e.Key)
		}
		if !found && it.Error() != nil {
			return it.Error()
		}
		if found && bytes.Equal(it.Key(), e.Key) {
			value := it.Value()
			if len(value) < versionBytes {
				return s.noteShort(e.Key)
			}
			old := decode(e.Key, value).Version
			if old >= e.Version {
				return nil
			}
			s.countOut(&changes[batch], e.Key, old)
			s.waste.add(e.Key, len(value))
		}
		s.countIn(&changes[batch], e.Key, e.Version)
		stored = append(binary.BigEndian.AppendUint64(stored[:0], uint64(e.Version)), e.Value...)
		return out.set(e.Key, stored)
	})
	// A seek clears the error of the one before, but the damage that caused it is kept.
	return changes, s.damage.explain(out.finish(errors.Join(err, it.Close(), s.Damage())))
}

// measure returns the size of some batches, packed and unpacked.
func measure(batches [][]byte) (packed, unpacked int64, err error) {
	for _, b := range batches {
		packed += int64(len(b))
		for u := Unpack(b); u.Next(); {
			unpacked += int64(len(u.Key) + versionBytes + len(u.Value))
		}
	}
	if unpacked > MaxMergeBytes {
		err = fmt.Errorf("the entries unpack to %d bytes, and at most %d are merged at once", unpacked, MaxMergeBytes)
	}
	return packed, unpacked, err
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

// Interleave visits the entries of packed batches in key order. It refuses keys that only records may have.
func Interleave(batches [][]byte, visit func(batch int, e Entry) error) error {
	type head struct {
		*Unpacker
		batch int
	}
	byKey := func(a, b head) int { return bytes.Compare(a.Key, b.Key) }
	var heads []head
	for i, b := range batches {
		if u := Unpack(b); u.Next() {
			heads = append(heads, head{u, i})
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
		if err := visit(h.batch, h.Entry); err != nil {
			return err
		}
		if !h.Next() {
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

// sink takes keys in order. finish applies them unless err is set, and cleans up.
type sink interface {
	set(key, value []byte) error
	finish(err error) error
}

type batchSink struct {
	store *Store
	batch *pebble.Batch
}

func (b batchSink) set(key, value []byte) error { return b.batch.Set(key, value, nil) }
func (b batchSink) finish(err error) error      { return b.store.commit(b.batch, err) }

// tableSink writes a table for each space, or several under a limit, which keeps later compactions narrow.
type tableSink struct {
	store  *Store
	paths  []string
	writer *sstable.Writer
	space  byte
	// bytes is the size of the keys and values in the writer.
	bytes int64
}

func (t *tableSink) set(key, value []byte) error {
	if t.writer == nil || key[0] != t.space || t.bytes >= t.store.options.maxTableBytes() {
		if err := t.closeTable(); err != nil {
			return err
		}
		s := t.store
		path := s.pebble.FS.PathJoin(s.scratch, strconv.FormatUint(s.tables.Add(1), 10)+".sst")
		file, err := s.pebble.FS.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		t.paths, t.space, t.bytes = append(t.paths, path), key[0], 0
		t.writer = sstable.NewWriter(objstorageprovider.NewFileWritable(file), s.pebble.MakeWriterOptions(0, s.db.TableFormat()))
	}
	t.bytes += int64(len(key) + len(value))
	return t.writer.Set(key, value)
}

func (t *tableSink) closeTable() error {
	if t.writer == nil {
		return nil
	}
	writer := t.writer
	t.writer = nil
	return writer.Close()
}

func (t *tableSink) finish(err error) error {
	err = errors.Join(err, t.closeTable())
	if err == nil && len(t.paths) > 0 {
		err = t.store.db.Ingest(context.Background(), t.paths)
	}
	if err != nil {
		for _, path := range t.paths {
			_ = t.store.pebble.FS.Remove(path) // Open removes any that stay
		}
	}
	return err
}
