package store

import (
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Disk is the real file system. Pebble reserves more than a memtable's size for every
// log, and keeps several of them; here each gives back what it has not used when it is closed.
var Disk vfs.FS = disk{vfs.Default}

type disk struct{ vfs.FS }

func (d disk) Unwrap() vfs.FS { return d.FS }

func (d disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	return &reservingFile{File: file, name: name}, nil
}

func (d disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.ReuseForWrite(old, name, category)
	if err != nil {
		return nil, err
	}
	return &reservingFile{File: file, name: name}, nil
}

type reservingFile struct {
	vfs.File
	name     string
	reserved bool
}

func (f *reservingFile) Preallocate(offset, length int64) error {
	f.reserved = true
	return f.File.Preallocate(offset, length)
}

func (f *reservingFile) Close() error {
	if f.reserved {
		if info, err := f.Stat(); err == nil {
			_ = os.Truncate(f.name, info.Size()) // a failure only leaves the space reserved
		}
	}
	return f.File.Close()
}
