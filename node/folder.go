package node

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/machine"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/spill"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/swarm/shelf"
)

// The names in a data folder that this package needs. The first two are package bootstrap's.
const (
	identityFile = "identity.key"
	swarmFile    = api.SwarmFile
	lockFile     = "lock"
	tempFolder   = "tmp"
)

// tempPrefixes start the names of the files that a node makes in tempFolder. It removes no others.
var tempPrefixes = []string{"triplemesh-sort-", "triplemesh-spool-", spill.FilePrefix}

// openFolder locks the data folder and opens its store, or one in memory if there is no folder.
func (n *Node) openFolder(incarnation uint64) (*store.Store, error) {
	c := &n.config
	host := machine.This()
	options := store.Options{
		FS: vfs.NewMem(), Incarnation: incarnation, Logger: c.Logger,
		Limit: c.DiskLimit, CacheBytes: cmp.Or(c.Cache, host.CacheBytes()), Compactions: host.Compactions(), SegmentEntries: c.segmentEntries,
	}
	if c.DataDir != "" {
		if err := n.takeFolder(); err != nil {
			return nil, err
		}
		options.FS, options.Dir = store.Disk, c.DataDir
	}
	if c.OnDiskFull != nil {
		options.FS = vfs.OnDiskFull(options.FS, c.OnDiskFull)
	}
	n.shelf = shelf.New(options)
	disk, err := n.shelf.OpenStore()
	if err != nil {
		return nil, err
	}
	n.closers = append(n.closers, disk.Close, n.shelf.Close)
	if c.DataDir != "" && !exists(c.DataDir, swarmFile) {
		err = n.disown(disk)
	}
	return disk, err
}

func exists(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return err == nil
}

func (n *Node) takeFolder() error {
	dir := n.config.DataDir
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("cannot make the data folder; choose another with --data: %w", err)
	}
	if name := inTheWay(dir); name != "" {
		return fmt.Errorf("%s is not a node's, and a node needs that name in its data folder: move it, or choose another folder with --data",
			filepath.Join(dir, name))
	}
	lock, err := lockFolder(dir)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, lock.Close)
	n.tempDir = filepath.Join(dir, tempFolder)
	return clearTemp(n.tempDir)
}

// inTheWay returns the name of something in a folder that no node has used, which a node would change or remove.
func inTheWay(dir string) string {
	if exists(dir, identityFile) {
		return ""
	}
	if info, err := os.Stat(filepath.Join(dir, lockFile)); err == nil && info.Size() > 0 {
		return lockFile
	}
	if info, err := os.Stat(filepath.Join(dir, shelf.InUse)); err == nil && !info.IsDir() {
		return shelf.InUse
	}
	files, _ := os.ReadDir(filepath.Join(dir, shelf.InUse)) // opening the store reports what is wrong
	isLock := func(file fs.DirEntry) bool { return file.Name() == "LOCK" }
	if len(files) > 0 && !slices.ContainsFunc(files, isLock) {
		return shelf.InUse
	}
	// Beside a store, the command's own files are a node's too.
	for _, name := range []string{"api", "api-listen"} {
		if len(files) == 0 && exists(dir, name) {
			return name
		}
	}
	return ""
}

func clearTemp(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("cannot make the folder for temporary files: %w", err)
	}
	files, err := os.ReadDir(dir)
	for _, file := range files {
		ours := slices.ContainsFunc(tempPrefixes, func(prefix string) bool { return strings.HasPrefix(file.Name(), prefix) })
		if ours && file.Type().IsRegular() {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	return err
}

func lockFolder(dir string) (io.Closer, error) {
	// The lock tells holders in one process apart by their path.
	real, err := filepath.Abs(dir)
	if err == nil {
		real, err = filepath.EvalSymlinks(real)
	}
	if err != nil {
		return nil, err
	}
	lock, err := vfs.Default.Lock(filepath.Join(real, lockFile))
	if _, cannotOpen := errors.AsType[*os.PathError](err); cannotOpen {
		return nil, fmt.Errorf("cannot write to the data folder; choose another with --data: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("the data folder %s is locked by another running node: stop that node, or give this one its own folder with --data", dir)
	}
	return lock, nil
}

// disown is for a folder that names no swarm. Any shards in its store are not those of the swarm that it now joins or founds.
func (n *Node) disown(disk *store.Store) error {
	c := &n.config
	fate := shard.Founding
	if c.Invite != "" || len(c.Bootstrap) > 0 {
		fate = shard.Joining
	} else if exists(c.DataDir, identityFile) {
		fate = shard.Refounding
	}
	err := shard.Disown(disk, fate)
	if errors.Is(err, shard.ErrCannotFound) {
		return fmt.Errorf("%w, and %s is missing: restore that file, join the swarm again with --invite or --bootstrap, or move %s away to found a new one",
			err, filepath.Join(c.DataDir, swarmFile), filepath.Join(c.DataDir, shelf.InUse))
	}
	return err
}

// newScratch uses the system's folder for temporary files if the node has no data folder.
func (n *Node) newScratch() (writing.Scratch, error) {
	file, err := os.CreateTemp(n.tempDir, tempPrefixes[0])
	if err != nil {
		return nil, err
	}
	return scratch{file}, nil
}

type scratch struct{ *os.File }

func (s scratch) Close() error { return errors.Join(s.File.Close(), os.Remove(s.Name())) }
