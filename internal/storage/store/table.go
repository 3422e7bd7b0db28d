package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// table reads a table's file directly, past Pebble's caches.
type table struct {
	path   string
	bytes  int64
	file   vfs.File
	reader *sstable.Reader
	layout *sstable.Layout
	buffer []byte
}

// openTable checks a table's footer, properties and indexes.
func openTable(fs vfs.FS, path string) (*table, error) {
	file, err := openFile(fs, path)
	if err != nil {
		return nil, err
	}
	t := &table{path: path, file: file}
	t.reader, t.bytes, err = readFooter(file)
	if err == nil {
		t.layout, err = t.reader.Layout()
	}
	if err != nil {
		return nil, errors.Join(damaged(path, err), file.Close())
	}
	return t, nil
}

// readFooter returns a reader that holds nothing but the file, and leaves that open.
// A footer has no checksum, and Pebble panics at one that names another format.
func readFooter(file vfs.File) (reader *sstable.Reader, size int64, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the table's footer is wrong: %v", cause)
		}
	}()
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return nil, 0, err
	}
	reader, err = sstable.NewReader(context.Background(), readable, sstable.ReaderOptions{})
	return reader, readable.Size(), err
}

func (t *table) close() error { return t.file.Close() }

// check tests a block's checksum.
func (t *table) check(h block.Handle) error {
	size := int(h.Length) + block.TrailerLen
	t.buffer = slices.Grow(t.buffer[:0], size)[:size]
	if _, err := t.file.ReadAt(t.buffer, int64(h.Offset)); err != nil {
		return damaged(t.path, err)
	}
	if binary.LittleEndian.Uint32(t.buffer[size-4:]) != checksum(t.buffer[:size-4]) {
		return damaged(t.path, fmt.Errorf("the block at byte %d fails its checksum", h.Offset))
	}
	return nil
}

// blocks returns those that openTable has not checked.
func (t *table) blocks() (data, others []block.Handle) {
	for _, h := range t.layout.Data {
		data = append(data, h.Handle)
	}
	for _, h := range t.layout.Filter {
		others = append(others, h.Handle)
	}
	if t.layout.RangeDel.Length > 0 {
		others = append(others, t.layout.RangeDel)
	}
	return data, others
}
