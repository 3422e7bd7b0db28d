package node

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/graph"
	"github.com/triplemesh/triplemesh/internal/outbox"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/store"
)

// openFolder locks the data folder and opens its store, or one in memory if there is no folder.
func (n *Node) openFolder(incarnation uint64) (*store.Store, error) {
	dir := n.config.DataDir
	options := store.Options{FS: vfs.NewMem(), Dir: "store", Incarnation: incarnation, Logger: n.config.Logger}
	if dir == "" {
		return store.Open(options)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data folder; choose another with --data: %w", err)
	}
	lock, err := lockFolder(dir)
	if err != nil {
		return nil, err
	}
	n.closers = append(n.closers, lock.Close)
	n.tempDir = filepath.Join(dir, "tmp")
	if err := errors.Join(os.RemoveAll(n.tempDir), os.Mkdir(n.tempDir, 0o700)); err != nil {
		return nil, err
	}
	options.FS, options.Dir = store.Disk, filepath.Join(dir, "store")
	n.disk.dir = options.Dir
	if n.config.OnDiskFull != nil {
		options.FS = vfs.OnDiskFull(options.FS, n.config.OnDiskFull)
	}
	return openStore(options)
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
	lock, err := vfs.Default.Lock(filepath.Join(real, "lock"))
	if _, cannotOpen := errors.AsType[*os.PathError](err); cannotOpen {
		return nil, fmt.Errorf("cannot write to the data folder; choose another with --data: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("the data folder %s is locked by another running node: stop that node, or give this one its own folder with --data", dir)
	}
	return lock, nil
}

// openStore first sets aside a store that has been declared lost. Only its queued writes carry over.
func openStore(options store.Options) (*store.Store, error) {
	disk, err := store.Open(options)
	if err != nil {
		return nil, err
	}
	if lost, err := shard.DeclaredLost(disk); err != nil {
		return nil, errors.Join(err, disk.Close())
	} else if !lost {
		return disk, nil
	}
	aside := options
	aside.Dir = fmt.Sprintf("%s.lost-%016x", options.Dir, disk.Incarnation())
	if err := errors.Join(disk.Close(), os.Rename(options.Dir, aside.Dir)); err != nil {
		return nil, err
	}
	options.Logger.Warn("the swarm was recovered without this node, which rejoins with an empty store; the old one can be deleted", "old", aside.Dir)
	old, err := store.Open(aside)
	if err != nil {
		return nil, err
	}
	if disk, err = store.Open(options); err != nil {
		return nil, errors.Join(err, old.Close())
	}
	if err := errors.Join(outbox.Copy(old, disk), old.Close()); err != nil {
		return nil, errors.Join(err, disk.Close())
	}
	return disk, nil
}

// newScratch uses the system's folder for temporary files if the node has no data folder.
func (n *Node) newScratch() (graph.Scratch, error) {
	file, err := os.CreateTemp(n.tempDir, "triplemesh-sort-")
	if err != nil {
		return nil, err
	}
	return scratch{file}, nil
}

type scratch struct{ *os.File }

func (s scratch) Close() error { return errors.Join(s.File.Close(), os.Remove(s.Name())) }
