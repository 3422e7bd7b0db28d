//go:build unix

package node

import "golang.org/x/sys/unix"

// madeAt returns the time of the last change to a file's inode, which no program can set.
func madeAt(path string) (nanoseconds int64, err error) {
	var stat unix.Stat_t
	err = unix.Stat(path, &stat)
	return stat.Ctim.Nano(), err
}
