// Package storetest damages stores, for tests and the simulator.
package storetest

import (
	"errors"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// FlipBit durably flips one bit in one of the files in dir whose names end in suffix, and returns that
// file's name. It reports false if none has any bytes, or if the store deletes the file meanwhile.
// It calls random exactly twice, whatever the folder holds.
func FlipBit(fs vfs.FS, dir, suffix string, random func() uint64) (file string, ok bool) {
	whichFile, whichBit := random(), random()
	names, _ := fs.List(dir)
	sizes := map[string]int64{}
	names = slices.DeleteFunc(names, func(name string) bool {
		if info, err := fs.Stat(fs.PathJoin(dir, name)); err == nil && !info.IsDir() && strings.HasSuffix(name, suffix) {
			sizes[name] = info.Size()
		}
		return sizes[name] == 0
	})
	if len(names) == 0 {
		return "", false
	}
	slices.Sort(names)
	file = names[whichFile%uint64(len(names))]
	return file, FlipBitAt(fs, fs.PathJoin(dir, file), int64(whichBit%uint64(8*sizes[file]))) == nil
}

// FlipBitAt durably flips a file's nth bit.
func FlipBitAt(fs vfs.FS, path string, n int64) error {
	file, err := fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	var b [1]byte
	_, err = file.ReadAt(b[:], n/8)
	if err == nil {
		b[0] ^= 1 << (n % 8)
		_, err = file.WriteAt(b[:], n/8)
	}
	return errors.Join(err, file.Sync(), file.Close())
}
