package rpc

import (
	"bufio"
	"context"
	"encoding/binary"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxIntake bounds the bytes of the large requests that are being read or served.
	maxIntake = 2 * protocol.MaxCall
	// smallRequest is the size up to which a request never waits, so that votes and probes get through.
	smallRequest = 64 << 10
)

// intake makes the senders of large requests wait while too many are being served.
type intake struct{ bytes *semaphore.Weighted }

func newIntake() intake { return intake{semaphore.NewWeighted(maxIntake)} }

type deadliner interface{ SetReadDeadline(time.Time) error }

// read reads the next request from a stream's reader, once there is room for it.
// Unless it fails, release must be called when the request has been served.
func (i intake) read(stream deadliner, r *bufio.Reader, request *protocol.Request) (n int, release func(), err error) {
	size, err := peekSize(r)
	if err != nil {
		return 0, nil, err
	}
	release = func() {}
	if size > smallRequest && size <= protocol.MaxCall {
		ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
		defer cancel()
		if err := i.bytes.Acquire(ctx, int64(size)); err != nil {
			return 0, nil, err
		}
		release = func() { i.bytes.Release(int64(size)) }
		// A sender must not keep the room without filling it. A stream that takes no deadline has failed, as reading finds.
		_ = stream.SetReadDeadline(time.Now().Add(callTimeout))
		defer func() { _ = stream.SetReadDeadline(time.Time{}) }()
	}
	n, err = protocol.ReadFrame(r, request, protocol.MaxCall)
	if err != nil {
		release()
	}
	return n, release, err
}

// peekSize returns the length of the next frame, or 0 if that is malformed.
func peekSize(r *bufio.Reader) (size uint64, err error) {
	for n, used := 1, 0; used == 0 && n <= binary.MaxVarintLen32; n++ {
		prefix, err := r.Peek(n)
		if err != nil {
			return 0, err
		}
		size, used = binary.Uvarint(prefix)
	}
	return size, nil
}
