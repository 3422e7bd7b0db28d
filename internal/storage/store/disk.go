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

// Disk is the real file system, with logs that keep no room in reserve once they are closed.
var Disk vfs.FS = disk{vfs.Default}

type disk struct{ vfs.FS }

func (d disk) Unwrap() vfs.FS { return d.FS }

func (d disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(name, category)
	if err != nil || category != logCategory {
		return file, err
	}
	return logFile{file, name}, nil
}

func (d disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(old, name, category)
	if err != nil || category != logCategory {
		return file, err
	}
	return logFile{file, name}, nil
}

type logFile struct {
	vfs.File
	name string
}

// Close gives back the room that the log has not used. Pebble reserves more than a memtable's size for each, and keeps several.
func (f logFile) Close() error {
	if info, err := f.Stat(); err == nil {
		_ = os.Truncate(f.name, info.Size()) // a failure only leaves the space reserved
	}
	return f.File.Close()
}
