// Package spill keeps the temporary files of queries that do not fit in memory, within a limit on their size together.
// They also never take more of their disk than stays free, so that a query cannot fill it under the store.
package spill

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
)

// FilePrefix starts the name of every file. Only on Windows can one outlast its process.
const FilePrefix = "triplemesh-spill-"

// checkedBytes are written between two looks at the disk's free space.
const checkedBytes = 1 << 20

// ErrFull means that a write would pass a limit. It is a memory.ErrExhausted too.
var ErrFull = fault.Mark(memory.ErrExhausted, errors.New("the queries under way have filled the disk space for what does not fit in memory"))

// Space makes files in one folder. It is safe for concurrent use.
type Space struct {
	folder      string
	limit       int64
	used, files atomic.Int64
	// freeBytes returns what the disk has left.
	freeBytes func() int64
}

// New returns a space of so many bytes, in a folder that exists or, if that is "", in the system's temporary one.
func New(folder string, limit int64) *Space {
	folder = cmp.Or(folder, os.TempDir())
	return &Space{folder: folder, limit: limit, freeBytes: func() int64 {
		usage, err := vfs.Default.GetDiskUsage(folder)
		if err != nil {
			return limit
		}
		return int64(usage.AvailBytes)
	}}
}

// reserve counts bytes that are about to be written, unless they do not fit.
func (s *Space) reserve(bytes int64) (err error) {
	switch used := s.used.Add(bytes); {
	case used > s.limit:
		err = fmt.Errorf("%w, which is %d MiB; narrow the query or raise --query-memory", ErrFull, s.limit>>20)
	case used/checkedBytes != (used-bytes)/checkedBytes && used > s.freeBytes():
		err = fmt.Errorf("%w, which is half of what was free in %s; narrow the query, raise --query-memory or free some space", ErrFull, s.folder)
	default:
		return nil
	}
	s.used.Add(-bytes)
	return err
}

// Usage returns the bytes in the files that are open, and their number.
func (s *Space) Usage() (bytes, files int64) { return s.used.Load(), s.files.Load() }

// File is written from start to end, and read anywhere. Close removes it. It belongs to one goroutine at a time.
type File = interface {
	io.Writer
	io.ReaderAt
	io.Closer
}

// Create returns an empty file.
func (s *Space) Create() (File, error) {
	created, err := os.CreateTemp(s.folder, FilePrefix)
	if err != nil {
		return nil, fmt.Errorf("making a spill file: %w", err)
	}
	s.files.Add(1)
	// Where a file can do without its name, not even a process that is killed leaves it behind.
	return &file{space: s, disk: created, isNamed: os.Remove(created.Name()) != nil}, nil
}

type file struct {
	space   *Space
	disk    *os.File
	size    int64
	isNamed bool
}

func (f *file) Write(p []byte) (int, error) {
	if err := f.space.reserve(int64(len(p))); err != nil {
		return 0, err
	}
	f.size += int64(len(p))
	n, err := f.disk.Write(p)
	if err != nil {
		return n, fmt.Errorf("writing a spill file: %w", err)
	}
	return n, nil
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) { return f.disk.ReadAt(p, offset) }

func (f *file) Close() error {
	err := f.disk.Close()
	if errors.Is(err, os.ErrClosed) {
		return err
	}
	f.space.used.Add(-f.size)
	f.space.files.Add(-1)
	if f.isNamed {
		return errors.Join(err, os.Remove(f.disk.Name()))
	}
	return err
}
