package bucket

import (
	"errors"
	"fmt"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
)

// spoolMemory is how much a spool keeps in memory before it starts a file.
const spoolMemory = 32 << 20

var errClosed = errors.New("its buckets have been given up")

// spool keeps batches, compressed.
type spool struct {
	create func() (writing.Scratch, error)
	file   writing.Scratch
	// held counts the bytes in memory, and size those in the file.
	held          int
	size          int64
	closed        bool
	plain, packed []byte
}

// block is one batch. It is in the file unless it has bytes.
type block struct {
	bytes  []byte
	start  int64
	length int
	rows   int
	// inert marks asserted triples whose predicates are, by rules.Program.IsInert.
	inert bool
}

func (s *spool) put(batch column.Batch) (stored block, err error) {
	if s.closed {
		return stored, errClosed
	}
	s.plain = column.Append(s.plain[:0], batch)
	s.packed = snappy.Encode(s.packed[:cap(s.packed)], s.plain)
	if s.held < spoolMemory || s.create == nil {
		s.held += len(s.packed)
		return block{bytes: append([]byte(nil), s.packed...), rows: batch.Rows}, nil
	}
	if s.file == nil {
		s.file, err = s.create()
	}
	if err == nil {
		_, err = s.file.WriteAt(s.packed, s.size)
	}
	if err != nil {
		return stored, fmt.Errorf("keeping triples in a temporary file: %w", err)
	}
	stored = block{start: s.size, length: len(s.packed), rows: batch.Rows}
	s.size += int64(stored.length)
	return stored, nil
}

func (s *spool) get(stored block) (_ column.Batch, err error) {
	if s.closed {
		return column.Batch{}, errClosed
	}
	packed := stored.bytes
	if packed == nil {
		s.packed = append(s.packed[:0], make([]byte, stored.length)...)
		packed = s.packed
		_, err = s.file.ReadAt(packed, stored.start)
	}
	if err == nil {
		s.plain, err = snappy.Decode(s.plain[:cap(s.plain)], packed)
	}
	if err != nil {
		return column.Batch{}, fmt.Errorf("reading triples from a temporary file: %w", err)
	}
	return column.Decode(s.plain)
}

func (s *spool) close() {
	if s.file != nil && !s.closed {
		_ = s.file.Close() // nothing in it is needed
	}
	s.closed = true
}
