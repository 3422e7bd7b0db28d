package protocol

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"google.golang.org/protobuf/proto"
)

func TestFramesRoundTrip(t *testing.T) {
	var stream bytes.Buffer
	var parts []*Part
	var sizes []int
	for _, size := range []int{0, 1, 127, firstBuffer - 4, firstBuffer, 5 * firstBuffer} {
		part := &Part{Entries: make([]byte, size)}
		for i := range part.Entries {
			part.Entries[i] = byte(i % 251)
		}
		n, err := WriteFrame(&stream, part, MaxCall)
		if err != nil {
			t.Fatal(err)
		}
		parts, sizes = append(parts, part), append(sizes, n)
	}
	r := bufio.NewReader(iotest.HalfReader(&stream))
	got := make([]Part, len(parts))
	for i := range parts {
		if n, err := ReadFrame(r, &got[i], MaxCall); err != nil || n != sizes[i] {
			t.Fatalf("frame %d: read %d of %d bytes: %v", i, n, sizes[i], err)
		}
	}
	// Compared last, to show that no message shares a buffer with a later one.
	for i := range parts {
		if !proto.Equal(&got[i], parts[i]) {
			t.Errorf("frame %d changed", i)
		}
	}
	if _, err := ReadFrame(r, new(Part), MaxCall); !errors.Is(err, io.EOF) {
		t.Errorf("at the end: %v", err)
	}
}

func TestBadFramesAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		bytes string
		want  error
	}{
		"over the limit": {"\xff\x7f", ErrBadFrame},
		"endless length": {"\x80\x80\x80\x80\x80\x80", ErrBadFrame},
		"not protobuf":   {"\x02\xff\xff", ErrBadFrame},
		"cut length":     {"\x80", io.ErrUnexpectedEOF},
		"cut message":    {"\x05", io.ErrUnexpectedEOF},
	} {
		if _, err := ReadFrame(bufio.NewReader(bytes.NewBufferString(c.bytes)), new(Part), 1000); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	for _, message := range []proto.Message{&Part{Entries: make([]byte, 1000)}, &Holder{Peer: "\xff"}} {
		var stream bytes.Buffer
		if _, err := WriteFrame(&stream, message, 1000); !errors.Is(err, ErrBadFrame) || stream.Len() > 0 {
			t.Errorf("wrote %d bytes of a bad %T: %v", stream.Len(), message, err)
		}
	}
}

// greedReader records the largest buffer that it is asked to fill.
type greedReader struct {
	io.Reader
	largest int
}

func (r *greedReader) Read(p []byte) (int, error) {
	r.largest = max(r.largest, len(p))
	return r.Reader.Read(p)
}

func TestLengthAloneClaimsLittleMemory(t *testing.T) {
	const sent = 100_000
	r := &greedReader{Reader: bytes.NewReader(append(binary.AppendUvarint(nil, MaxCall), make([]byte, sent)...))}
	if _, err := ReadFrame(bufio.NewReader(r), new(Part), MaxCall); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatal(err)
	}
	if r.largest > bufferGrowth*sent {
		t.Errorf("%d bytes claimed a buffer of %d", sent, r.largest)
	}
}
