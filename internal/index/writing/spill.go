package writing

import (
	"fmt"
	"io"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// spillBlockBytes is the size of the packed entries that are compressed together.
const spillBlockBytes = 256 << 10

// Scratch is a temporary file, which Close removes.
type Scratch interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// spillFile is a temporary file of sorted entries, made when it is first written.
type spillFile struct {
	create func() (Scratch, error)
	file   Scratch
	size   int64
}

// section is a stretch of a spillFile.
type section struct {
	file   Scratch
	start  int64
	blocks []int
}

// write appends every step-th entry of a run.
func (f *spillFile) write(run *quadkey.Run, first, step int) (s section, err error) {
	if f.file == nil {
		f.file, err = f.create()
		if err != nil {
			return s, err
		}
	}
	s = section{file: f.file, start: f.size}
	var packer store.Packer
	var block []byte
	for i := first; i < run.Len(); i += step {
		key, value, live := run.At(i)
		packer.Add(store.Entry{Key: key, Version: store.NewVersion(0, live), Value: value})
		if len(packer.Bytes) < spillBlockBytes && i+step < run.Len() {
			continue
		}
		block = snappy.Encode(block[:cap(block)], packer.Bytes)
		if _, err := f.file.WriteAt(block, f.size); err != nil {
			return s, err
		}
		s.blocks, f.size = append(s.blocks, len(block)), f.size+int64(len(block))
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
			block = append(block[:0], make([]byte, s.blocks[0])...)
			_, err = s.file.ReadAt(block, s.start)
			if err == nil {
				packed, err = snappy.Decode(packed[:cap(packed)], block)
			}
			if err != nil {
				return false, fmt.Errorf("reading back a sorted part of the write: %w", err)
			}
			u, s.start, s.blocks = store.Unpack(packed), s.start+int64(len(block)), s.blocks[1:]
		}
		*into = entry{u.Key, u.Value, u.Version.Live()}
		return true, nil
	}
}
