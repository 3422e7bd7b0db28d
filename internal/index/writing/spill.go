package writing

import (
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// spillBlockBytes is the size of the packed entries that are compressed together.
const spillBlockBytes = 128 << 10

// Scratch is a temporary file, which Close removes.
type Scratch interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// spillFile is a temporary file of sorted entries. Once it is open, several goroutines may write it.
type spillFile struct {
	create func() (Scratch, error)
	file   Scratch
	size   atomic.Int64
}

// section is the blocks of one run in a spillFile.
type section struct {
	file   Scratch
	blocks []spillBlock
}

type spillBlock struct {
	start int64
	bytes int
}

// open makes the file, unless it has been made.
func (f *spillFile) open() (err error) {
	if f.file == nil {
		f.file, err = f.create()
	}
	return err
}

// write appends every step-th entry of a run.
func (f *spillFile) write(run *quadkey.Run, first, step int) (section, error) {
	s := section{file: f.file}
	var packer store.Packer
	var block []byte
	for i := first; i < run.Len(); i += step {
		key, value, live := run.At(i)
		packer.Add(store.Entry{Key: key, Version: store.NewVersion(0, live), Value: value})
		if len(packer.Bytes) < spillBlockBytes && i+step < run.Len() {
			continue
		}
		block = snappy.Encode(block[:cap(block)], packer.Bytes)
		start := f.size.Add(int64(len(block))) - int64(len(block))
		if _, err := f.file.WriteAt(block, start); err != nil {
			return s, err
		}
		s.blocks = append(s.blocks, spillBlock{start, len(block)})
		packer = store.Packer{Bytes: packer.Bytes[:0]}
	}
	return s, nil
}

// close ignores errors, since the file holds nothing of value.
func (f *spillFile) close() {
	if f.file != nil {
		_ = f.file.Close()
		f.file = nil
	}
}

func (s section) stream() stream {
	var block, packed []byte
	u := store.Unpack(nil)
	return func(into *entry) (more bool, err error) {
		for !u.Next() {
			if u.Err() != nil || len(s.blocks) == 0 {
				return false, u.Err()
			}
			block = slices.Grow(block[:0], s.blocks[0].bytes)[:s.blocks[0].bytes]
			_, err = s.file.ReadAt(block, s.blocks[0].start)
			if err == nil {
				packed, err = snappy.Decode(packed[:cap(packed)], block)
			}
			if err != nil {
				return false, fmt.Errorf("reading back a sorted part of the write: %w", err)
			}
			u, s.blocks = store.Unpack(packed), s.blocks[1:]
		}
		*into = entry{u.Key, u.Value, u.Version.Live()}
		return true, nil
	}
}
