package store

import (
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// The categories are what Pebble calls its write-ahead logs, and the tables that it writes in the background.
	logCategory        = "pebble-wal"
	flushCategory      = "pebble-memtable-flush"
	compactionCategory = "pebble-compaction"
	// A log that is synced after at most smallSync bytes has zeros written ahead of it, up to paveBytes.
	smallSync = 32 << 10
	paveBytes = 256 << 10
)

// zeros is one page. A longer write would make the kernel cache and write back the file in larger pieces.
var zeros [4 << 10]byte

// Disk is the real file system, with logs that sync faster and take less room, and tables that give way to them.
var Disk vfs.FS = disk{vfs.Default, &pacer{}}

type disk struct {
	vfs.FS
	pacer *pacer
}

func (d disk) Unwrap() vfs.FS { return d.FS }

func (d disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(name, category)
	switch {
	case err != nil:
		return nil, err
	case category == logCategory:
		return &logFile{File: file, name: name, pacer: d.pacer}, nil
	case category == flushCategory, category == compactionCategory:
		return &tableFile{File: file, pacer: d.pacer, rested: time.Now()}, nil
	}
	return file, nil
}

func (d disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(old, name, category)
	if err != nil || category != logCategory {
		return file, err
	}
	log := &logFile{File: file, name: name, pacer: d.pacer}
	if info, err := file.Stat(); err == nil {
		log.paved = info.Size()
	}
	return log, nil
}

// logFile is written from its start, by one goroutine at a time.
type logFile struct {
	vfs.File
	name  string
	pacer *pacer
	// These are offsets. Up to paved the file has blocks already.
	written, synced, paved int64
}

func (f *logFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	f.written += int64(n)
	return n, err
}

// SyncData paves the way for the next syncs: one that does not make the file longer saves a write of its inode.
// Pebble takes zeros for the end of a log.
func (f *logFile) SyncData() error {
	small := f.written-f.synced <= smallSync
	if small {
		f.pacer.noteSync(time.Now())
	}
	if small && f.written >= f.paved {
		// Many logs stay short, so the first steps are too.
		f.paved = f.written
		for end := f.written + min(f.written, paveBytes); f.paved < end; {
			n, err := f.WriteAt(zeros[f.paved%int64(len(zeros)):], f.paved)
			if f.paved += int64(n); err != nil {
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
