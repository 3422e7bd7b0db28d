package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/bits"
)

// A journal is a log or a manifest: records cut into chunks that never cross a block's end. A chunk starts
// with a checksum, a length and a type, and in a log then has the log's number.
const (
	journalBlockBytes   = 32 << 10
	manifestHeaderBytes = 7
	logHeaderBytes      = 11
)

// These are a manifest's types of chunk. A log's are higher by logTypes.
const (
	wholeChunk = 1 + iota
	firstChunk
	middleChunk
	lastChunk
	logTypes = lastChunk
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum is that of Pebble's chunks and blocks.
func checksum(b []byte) uint32 {
	return bits.RotateLeft32(crc32.Checksum(b, castagnoli), 17) + 0xa282ead8
}

// journal reads what Pebble's own reader does, but tells where the good chunks end and what lies beyond.
type journal struct {
	data []byte
	// log is the log's number, or 0 in a manifest.
	log uint64
}

// extent says how far a journal can be read.
type extent struct {
	// intact is the offset of the first byte that is not known to be good.
	intact int64
	// closed is set if the trailer of a closed log comes right before that.
	closed bool
	// recordsBeyond and closedBeyond say what was found further on.
	recordsBeyond, closedBeyond bool
}

// walk visits each whole record, whose bytes stay valid. After a bad chunk it goes on where it can, with beyond set.
func (j journal) walk(visit func(record []byte, beyond bool)) (e extent) {
	var pieces [][]byte
	beyond := false
	for at := 0; at < len(j.data); {
		blockEnd := (at/journalBlockBytes + 1) * journalBlockBytes
		rest := j.data[at:min(blockEnd, len(j.data))]
		kind, payload, size := j.chunk(rest)
		switch {
		case blockEnd-at < j.headerBytes() && bytes.Count(rest, []byte{0}) == len(rest):
			size = len(rest)
		case j.isTrailer(rest):
			e.closed, e.closedBeyond = !beyond, beyond
			if e.closed {
				e.intact += logHeaderBytes
			}
			return e
		case kind == 0:
			beyond, pieces = true, nil
			if next, _, _ := j.chunk(rest[size:]); next == 0 && !j.isTrailer(rest[size:]) {
				size = len(rest)
			}
		case kind == wholeChunk:
			e.recordsBeyond, pieces = beyond, nil
			visit(payload, beyond)
		case kind == firstChunk:
			pieces = [][]byte{payload}
		case pieces != nil:
			pieces = append(pieces, payload)
			if kind == lastChunk {
				visit(bytes.Join(pieces, nil), beyond)
				e.recordsBeyond, pieces = beyond, nil
			}
		}
		at += size
		if !beyond {
			e.intact = int64(at)
		}
	}
	return e
}

func (j journal) headerBytes() int {
	if j.log == 0 {
		return manifestHeaderBytes
	}
	return logHeaderBytes
}

// chunk reads the chunk at the start of b. A bad one has kind 0, and the size that it claims, as far as b goes.
func (j journal) chunk(b []byte) (kind byte, payload []byte, size int) {
	header := j.headerBytes()
	if len(b) < header {
		return 0, nil, len(b)
	}
	size = header + int(binary.LittleEndian.Uint16(b[4:]))
	if size > len(b) {
		return 0, nil, len(b)
	}
	kind = b[6]
	if j.log != 0 {
		kind -= logTypes
		if binary.LittleEndian.Uint32(b[7:]) != uint32(j.log) {
			return 0, nil, size
		}
	}
	if kind > lastChunk || binary.LittleEndian.Uint32(b) != checksum(b[6:size]) {
		return 0, nil, size
	}
	return kind, b[header:size], size
}

// isTrailer reports whether b starts with an empty chunk that has no checksum and the next number.
func (j journal) isTrailer(b []byte) bool {
	return j.log != 0 && len(b) >= logHeaderBytes && string(b[:6]) == "\x00\x00\x00\x00\x00\x00" &&
		b[6] == wholeChunk+logTypes && binary.LittleEndian.Uint32(b[7:]) == uint32(j.log+1)
}
