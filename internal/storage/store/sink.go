package store

import (
	"context"
	"encoding/binary"
	"errors"
	"strconv"

	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// sink takes the entries of a merge, in order.
type sink interface {
	set(Entry) error
	// forget takes a key in a space with a shape. A blank stands for it until it is folded.
	forget(key []byte) error
	// endBatch says that one of the merge's batches has no more entries.
	endBatch()
	// finish applies the entries unless err is set, and cleans up.
	finish(err error) error
}

// rowSink writes rows through the log.
type rowSink struct{ *rewrite }

func (r rowSink) set(e Entry) error {
	r.setRow(e)
	return r.err
}

func (r rowSink) forget(key []byte) error {
	r.fail(r.batch.Set(key, []byte(blank), nil))
	return r.err
}

func (rowSink) endBatch() {}

// foldingSink writes segments where it can.
type foldingSink struct{ *editor }

func (f foldingSink) set(e Entry) error {
	if _, folds := f.store.shapeOf(e.Key[0]); folds {
		f.change(e, false)
	} else {
		f.setRow(e)
	}
	return f.err
}

func (f foldingSink) forget(key []byte) error {
	f.change(Entry{Key: key}, true)
	return f.err
}

func (f foldingSink) endBatch() { f.suggestCut() }

// tableSink writes rows past the log: a table for each space, or several under a limit, which keeps later compactions narrow.
type tableSink struct {
	store  *Store
	paths  []string
	writer *sstable.Writer
	space  byte
	// bytes is the size of the keys and values in the writer.
	bytes int64
	value []byte
}

func (*tableSink) endBatch() {}

func (t *tableSink) set(e Entry) error {
	t.value = append(binary.BigEndian.AppendUint64(t.value[:0], uint64(e.Version)), e.Value...)
	return t.write(e.Key, t.value)
}

func (t *tableSink) forget(key []byte) error { return t.write(key, []byte(blank)) }

func (t *tableSink) write(key, value []byte) error {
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
