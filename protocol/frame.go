package protocol

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	pool "github.com/libp2p/go-buffer-pool"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/wire"
)

// The largest messages, in bytes.
const (
	// MaxCall bounds a Request and a Reply.
	MaxCall = 64 << 20
	// MaxHello bounds the Hello that opens an exchange, which anyone may send.
	MaxHello = 64 << 10
	// MaxHelloAnswer bounds the Hello that answers, which may list the members and revocations.
	MaxHelloAnswer = 8 << 20
	// MaxPunch bounds a Punch.
	MaxPunch = 256
	// MaxGossip bounds a heartbeat or a hint.
	MaxGossip = 64 << 10
)

// A frame's buffer starts small and grows only when it is full, so that a
// length alone claims little memory.
const (
	firstBuffer  = 64 << 10
	bufferGrowth = 4
)

// ErrBadFrame marks a message that is too large or malformed, as opposed to a
// stream that failed.
var ErrBadFrame = errors.New("bad frame")

// WriteFrame writes a message of at most limit bytes in one call to w, and
// returns the bytes written. After ErrBadFrame, nothing has been written.
func WriteFrame(w io.Writer, message proto.Message, limit int) (int, error) {
	size := proto.Size(message)
	if size > limit {
		return 0, tooLarge(uint64(size), limit)
	}
	buffer := pool.Get(binary.MaxVarintLen32 + size)
	defer pool.Put(buffer)
	frame := binary.AppendUvarint(buffer[:0], uint64(size))
	frame, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(frame, message)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrBadFrame, err)
	}
	return w.Write(frame)
}

// ReadFrame reads a message of at most limit bytes, and returns the frame's
// size. The error is io.EOF only if the stream ended between frames.
func ReadFrame(r *bufio.Reader, message proto.Message, limit int) (int, error) {
	size, prefix, err := readLength(r, limit)
	if err != nil {
		return 0, err
	}
	buffer := pool.Get(min(size, firstBuffer))
	defer func() { pool.Put(buffer) }()
	for filled := 0; ; {
		if _, err := io.ReadFull(r, buffer[filled:]); err != nil {
			return 0, withinFrame(err)
		}
		filled = len(buffer)
		if filled == size {
			break
		}
		larger := pool.Get(min(size, filled*bufferGrowth))
		copy(larger, buffer)
		pool.Put(buffer)
		buffer = larger
	}
	if err := wire.Unmarshal(buffer, message); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrBadFrame, err)
	}
	return prefix + size, nil
}

// readLength returns a frame's length and the number of bytes that spelled it.
func readLength(r *bufio.Reader, limit int) (size, prefix int, err error) {
	var length uint64
	for i := range binary.MaxVarintLen32 {
		b, err := r.ReadByte()
		if err != nil {
			if i > 0 {
				err = withinFrame(err)
			}
			return 0, 0, err
		}
		length |= uint64(b&0x7f) << (7 * i)
		if b >= 0x80 {
			continue
		}
		if length > uint64(limit) {
			return 0, 0, tooLarge(length, limit)
		}
		return int(length), i + 1, nil
	}
	return 0, 0, fmt.Errorf("%w: its length takes more than %d bytes", ErrBadFrame, binary.MaxVarintLen32)
}

func tooLarge(size uint64, limit int) error {
	return fmt.Errorf("%w: %d bytes is over the limit of %d", ErrBadFrame, size, limit)
}

func withinFrame(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
