package node

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// refusedFolder is the one in a data folder that has the queued writes which the swarm has refused.
	refusedFolder = "refused"
	patchSuffix   = ".rdfp"
)

// keepRefused is an outbox.Keeper. No reader sees part of a patch.
func (n *Node) keepRefused(name string, writePatch func(io.Writer) error) error {
	if n.config.DataDir == "" {
		return errors.New("the node has no data folder")
	}
	dir := filepath.Join(n.config.DataDir, refusedFolder)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	path := filepath.Join(dir, name+patchSuffix)
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(writePatch(file), file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return errors.Join(os.Rename(file.Name(), path), syncFolder(dir), syncFolder(n.config.DataDir))
}

// countRefused counts the patches that keepRefused has written, and that nobody has deleted yet.
func (n *Node) countRefused() (count int, err error) {
	if n.config.DataDir == "" {
		return 0, nil
	}
	entries, err := os.ReadDir(filepath.Join(n.config.DataDir, refusedFolder))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), patchSuffix) {
			count++
		}
	}
	return count, err
}

func syncFolder(path string) error {
	folder, err := vfs.Default.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
