package rdfio

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/s2"
)

const (
	// spoolMemoryBytes of a stream are kept in memory; a longer one goes to a file.
	spoolMemoryBytes = 4 << 20
	// spoolBlockBytes are compressed together. That takes less time than writing them as they are.
	spoolBlockBytes = 64 << 10
)

// spool keeps what is written to it: in memory at first, then in a temporary file.
type spool struct {
	dir    string
	memory []byte
	file   *os.File
	// packer writes to the file.
	packer *s2.Writer
	// linked says that the file still has its name.
	linked    bool
	footprint *footprint
}

func (s *spool) Write(p []byte) (int, error) {
	s.memory = append(s.memory, p...)
	if err := s.footprint.reach(int64(cap(s.memory))); err != nil {
		return 0, err
	}
	if len(s.memory) > spoolMemoryBytes {
		if err := s.spill(); err != nil {
			return 0, fmt.Errorf("spooling to a temporary file: %w", err)
		}
	}
	return len(p), nil
}

func (s *spool) spill() (err error) {
	if s.file == nil {
		s.file, err = os.CreateTemp(s.dir, "triplemesh-spool-")
		if err != nil {
			return err
		}
		// Where an open file can be removed, a crash leaves nothing behind.
		s.linked = os.Remove(s.file.Name()) != nil
		s.packer = s2.NewWriter(s.file, s2.WriterConcurrency(1), s2.WriterBlockSize(spoolBlockBytes))
	}
	_, err = s.packer.Write(s.memory)
	s.memory = s.memory[:0]
	return cmp.Or(err, s.packer.Flush())
}

func (s *spool) rewind() (io.Reader, error) {
	if s.file == nil {
		return bytes.NewReader(s.memory), nil
	}
	_, err := s.file.Seek(0, io.SeekStart)
	return io.MultiReader(s2.NewReader(s.file, s2.ReaderMaxBlockSize(spoolBlockBytes)), bytes.NewReader(s.memory)), err
}

// discard ignores errors, since the file holds nothing of value.
func (s *spool) discard() {
	s.footprint.release()
	if s.file != nil {
		_ = s.file.Close()
	}
	if s.linked {
		_ = os.Remove(s.file.Name())
	}
}
