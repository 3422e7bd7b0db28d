package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/base/errno"
)

// retryPause holds back a flush or a compaction that could not make or fill its table, since Pebble tries again at once.
const retryPause = 100 * time.Millisecond

// descriptorPatience is how long the making of a file waits for a file descriptor.
const descriptorPatience = 2 * time.Minute

// guard is the file system as Pebble sees it. It ends the process at the failures that Pebble would
// panic at or retry for ever, notes tables that cannot be read, and follows what is durable.
type guard struct {
	vfs.FS
	damage *latch
	// witness is nil if the store is read-only.
	witness *witness
	// thrifty keeps logs from reserving room.
	thrifty bool
	// closing does the same for the last log, and keeps it from reusing an old one's file.
	closing atomic.Bool
	onFatal func(error)
	dying   sync.Once
	// durableLog is what has been synced of the current log.
	durableLog atomic.Pointer[prefix]
}

func (g *guard) Unwrap() vfs.FS { return g.FS }

// fatal never returns, and no recover can stop it.
func (g *guard) fatal(err error) {
	g.dying.Do(func() {
		defer func() {
			fmt.Fprintf(os.Stderr, "triplemesh: the store cannot go on: %v\n", err)
			os.Exit(1)
		}()
		if g.onFatal != nil {
			g.onFatal(err)
		}
	})
}

func (g *guard) must(action, path string, err error) {
	if err != nil {
		g.fatal(fmt.Errorf("%s %s: %w", action, path, err))
	}
}

// Lock does nothing, since Open locks the folder before it checks the files.
func (g *guard) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (g *guard) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := awaitDescriptor(func() (vfs.File, error) { return g.FS.Create(path, category) })
	return g.watch(file, err, path, category)
}

func (g *guard) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if g.closing.Load() {
		return g.Create(path, category)
	}
	file, err := g.FS.ReuseForWrite(old, path, category)
	if isOutOfFiles(err) {
		return g.Create(path, category) // the old file has the new name by now, and is replaced
	}
	return g.watch(file, err, path, category)
}

func (g *guard) OpenDir(path string) (vfs.File, error) {
	file, err := awaitDescriptor(func() (vfs.File, error) { return g.FS.OpenDir(path) })
	return g.watch(file, err, path, vfs.WriteCategoryUnspecified)
}

func isOutOfFiles(err error) bool {
	return errors.Is(err, errno.ProcessOutOfFiles) || errors.Is(err, errno.SystemOutOfFiles)
}

// awaitDescriptor outlasts a rush of connections, which would otherwise end the process at its next log.
func awaitDescriptor(open func() (vfs.File, error)) (vfs.File, error) {
	file, err := open()
	for tries := descriptorPatience / retryPause; tries > 0 && isOutOfFiles(err); tries-- {
		time.Sleep(retryPause)
		file, err = open()
	}
	return file, err
}

func (g *guard) watch(file vfs.File, err error, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err != nil {
		switch category {
		case logCategory:
			g.must("making", path, err)
		case flushCategory, compactionCategory:
			time.Sleep(retryPause)
		}
		return nil, err
	}
	f := &writtenFile{File: file, guard: g, path: path, category: category}
	f.log, _ = logFiles.number(g.PathBase(path))
	f.manifest, _ = manifestFiles.number(g.PathBase(path))
	return f, nil
}

// writtenFile is written from its start, by one goroutine at a time.
type writtenFile struct {
	vfs.File
	guard    *guard
	path     string
	category vfs.DiskWriteCategory
	// log or manifest is the file's number, if it is one of these.
	log, manifest uint64
	written       atomic.Int64
	witnessed     bool
}

func (f *writtenFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	f.written.Add(int64(n))
	switch {
	case f.category == logCategory, f.category == flushCategory:
		f.guard.must("writing", f.path, err)
	case f.category == compactionCategory && err != nil:
		time.Sleep(retryPause)
	}
	return n, err
}

func (f *writtenFile) Preallocate(offset, length int64) error {
	if f.guard.thrifty || f.guard.closing.Load() {
		return nil
	}
	return f.File.Preallocate(offset, length)
}

func (f *writtenFile) Sync() error     { return f.synced(f.File.Sync()) }
func (f *writtenFile) SyncData() error { return f.synced(f.File.SyncData()) }

func (f *writtenFile) SyncTo(length int64) (bool, error) {
	full, err := f.File.SyncTo(length)
	f.guard.must("syncing", f.path, err)
	return full, nil
}

// synced lets no failure through: the system may have dropped the pages, and would report the next sync a success.
func (f *writtenFile) synced(err error) error {
	g, written := f.guard, f.written.Load()
	g.must("syncing", f.path, err)
	switch {
	case f.manifest != 0:
		g.must("writing", witnessName, g.witness.manifestSynced(prefix{f.manifest, written}))
	case f.log != 0 && written > logHeaderBytes: // a trailer alone is not worth missing
		if !f.witnessed {
			f.witnessed = true
			g.must("writing", witnessName, g.witness.logSynced(f.log))
		}
		g.durableLog.Store(&prefix{f.log, written})
	}
	return nil
}

func (f *writtenFile) Close() error {
	err := f.File.Close()
	if f.log != 0 {
		f.guard.must("closing", f.path, err)
	}
	return err
}

func (g *guard) Open(path string, options ...vfs.OpenOption) (vfs.File, error) {
	if _, isTable := tableFiles.number(g.PathBase(path)); !isTable {
		return g.FS.Open(path, options...)
	}
	file, err := openFile(g.FS, path, options...)
	if err != nil {
		return nil, g.damage.note(err)
	}
	// With other options, Pebble opens a table that it has just written or is reading already.
	if slices.Contains(options, vfs.RandomReadsOption) {
		if _, _, err := readFooter(file); err != nil {
			return nil, errors.Join(g.damage.note(damaged(path, err)), file.Close())
		}
	}
	return readTable{file, g.damage, path}, nil
}

// readTable counts a failed read as damage, which Pebble does not: that is how a bad sector or a cut file shows.
type readTable struct {
	vfs.File
	damage *latch
	path   string
}

func (f readTable) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	if n < len(p) {
		err = f.damage.note(damaged(f.path, err))
	}
	return n, err
}
