package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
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
)

var errUnsorted = errors.New("entries are out of order")

// Merge stores those of the packed entries that beat what is there, all or none,
// and returns the change to each batch's tally. Each batch is in key order, and
// no key comes twice. Calls must not overlap each other or an Erase.
func (s *Store) Merge(batches [][]byte) ([]Tally, error) {
	size := 0
	for _, b := range batches {
		size += len(b)
	}
	it, err := s.db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	var out sink = batchSink{s.db.NewBatch()}
	if size >= hugeBytes || size >= largeBytes && fillGaps(it, batches) {
		out = &tableSink{store: s}
	}
	changes := make([]Tally, len(batches))
	var stored []byte
	sought, found := false, false
	err = Interleave(batches, func(batch int, e Entry) error {
		if size < largeBytes {
			if found = it.SeekPrefixGE(e.Key); it.Error() != nil {
				return it.Error()
			}
		} else if !sought || found && bytes.Compare(it.Key(), e.Key) < 0 {
			sought, found = true, it.SeekGE(e.Key)
		}
		if found && bytes.Equal(it.Key(), e.Key) {
			old := decode(e.Key, it.Value()).Version
			if old >= e.Version {
				return nil
			}
			changes[batch].remove(e.Key, old)
		}
		changes[batch].Add(e.Key, e.Version)
		stored = append(binary.BigEndian.AppendUint64(stored[:0], uint64(e.Version)), e.Value...)
		return out.set(e.Key, stored)
	})
	return changes, out.finish(errors.Join(err, it.Close()))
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

// Interleave visits the entries of packed batches in key order.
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
	previous := []byte{0, 0xff} // above every record
	for len(heads) > 0 {
		h := heads[0]
		if bytes.Compare(previous, h.Key) >= 0 {
			return errUnsorted
		}
		previous = append(previous[:0], h.Key...)
		if err := visit(h.batch, h.Entry); err != nil {
			return err
		}
		if !h.Next() {
			if heads = heads[1:]; h.Err() != nil {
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

type batchSink struct{ batch *pebble.Batch }

func (b batchSink) set(key, value []byte) error { return b.batch.Set(key, value, nil) }
func (b batchSink) finish(err error) error      { return commit(b.batch, err) }

// tableSink writes a table for each space, which keeps later compactions narrow.
type tableSink struct {
	store  *Store
	paths  []string
	writer *sstable.Writer
	space  byte
}

func (t *tableSink) set(key, value []byte) error {
	if t.writer == nil || key[0] != t.space {
		if err := t.closeTable(); err != nil {
			return err
		}
		s := t.store
		path := s.pebble.FS.PathJoin(s.scratch, strconv.FormatUint(s.tables.Add(1), 10)+".sst")
		file, err := s.pebble.FS.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		t.paths, t.space = append(t.paths, path), key[0]
		t.writer = sstable.NewWriter(objstorageprovider.NewFileWritable(file), s.pebble.MakeWriterOptions(0, s.db.TableFormat()))
	}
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
	if err = errors.Join(err, t.closeTable()); err == nil && len(t.paths) > 0 {
		err = t.store.db.Ingest(context.Background(), t.paths)
	}
	if err != nil {
		for _, path := range t.paths {
			_ = t.store.pebble.FS.Remove(path) // Open removes any that stay
		}
	}
	return err
}
