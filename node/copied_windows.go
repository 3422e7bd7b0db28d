package node

import (
	"os"
	"syscall"
)

func madeAt(path string) (nanoseconds int64, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return 0, err
	}
	return info.Sys().(*syscall.Win32FileAttributeData).CreationTime.Nanoseconds(), nil
}
