package store

import (
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The categories are what Pebble calls its write-ahead logs, and the tables that it writes in the background.
const (
	logCategory        = "pebble-wal"
	flushCategory      = "pebble-memtable-flush"
	compactionCategory = "pebble-compaction"
)

// A log that is synced after at most smallSync bytes has zeros written ahead of it, up to paveBytes.
const smallSync, paveBytes = 32 << 10, 256 << 10

// zeros is one page. A longer write would make the kernel cache and write back the file in larger pieces.
var zeros [4 << 10]byte

// Disk is the real file system, with logs that sync faster, and keep no room in reserve once they are closed.
var Disk vfs.FS = disk{vfs.Default}

type disk struct{ vfs.FS }

func (d disk) Unwrap() vfs.FS { return d.FS }

func (d disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(name, category)
	if err != nil || category != logCategory {
		return file, err
	}
	return &logFile{File: file, name: name}, nil
}

func (d disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(old, name, category)
	if err != nil || category != logCategory {
		return file, err
	}
	log := &logFile{File: file, name: name}
	if info, err := file.Stat(); err == nil {
		log.paved = info.Size()
	}
	return log, nil
}

// logFile is written from its start, by one goroutine at a time.
type logFile struct {
	vfs.File
	name string
	// These are offsets. Up to paved the file has blocks already.
	written, synced, paved int64
}

func (f *logFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	f.written += int64(n)
	return n, err
}

// SyncData paves the way for the next small syncs. One that does not make the file longer spares the
// file system a commit of its own journal, which is a third of the time even on a fast disk.
func (f *logFile) SyncData() error {
	if f.written-f.synced <= smallSync && f.written >= max(f.paved, int64(len(zeros))) {
		// Many logs stay short, so the first page has none and the first steps are short.
		f.paved = f.written
		for end := f.written + min(f.written, paveBytes); f.paved < end; {
			n, err := f.WriteAt(zeros[f.paved%int64(len(zeros)):], f.paved)
			f.paved += int64(n)
			if err != nil {
				break // the log's own writes will find what is wrong
			}
		}
	}
	f.synced = f.written
	return f.File.SyncData()
}

// Close gives back the room that the log has not used. Pebble reserves more than a memtable's size for each, and keeps several.
func (f *logFile) Close() error {
	if info, err := f.Stat(); err == nil {
		_ = os.Truncate(f.name, info.Size()) // a failure only leaves the space reserved
	}
	return f.File.Close()
}
