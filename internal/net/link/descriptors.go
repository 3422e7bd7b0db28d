package link

import (
	"errors"
	"os"

	"github.com/triplemesh/triplemesh/internal/base/errno"
)

// ErrDescriptors means that this node could not open a socket.
var ErrDescriptors = errors.New("this node has too many open files to connect; " +
	"raise its limit (`ulimit -n`, or LimitNOFILE under systemd), and restart it")

func isOutOfFiles(err error) bool {
	return errors.Is(err, errno.ProcessOutOfFiles) || errors.Is(err, errno.SystemOutOfFiles)
}

// lacksDescriptors tries to open a file. It serves where a library drops the cause, as libp2p does a failed look-up's.
func lacksDescriptors() bool {
	file, err := os.Open(os.DevNull)
	if err == nil {
		_ = file.Close()
	}
	return isOutOfFiles(err)
}
