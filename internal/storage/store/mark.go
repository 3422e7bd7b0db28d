package store

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

// A mark, which each Sync puts in the log, says how much of that log was durable by then. So a bad chunk
// below it is damage, and not the torn end of the log. It is a tag, the length, and their checksum.
//
// Pebble's FormatWALSyncChunks is meant for this, but its reader ignores the rest of the bad chunk's
// 32 KiB block, and its writer leaves the writes that fill a block out of the length.
const (
	tagBytes  = 8
	markBytes = tagBytes + 8 + 4
)

// markTag differs for each log, since files are reused, and is secret, so that no stored value can pose as a mark.
func markTag(secret, log uint64) []byte {
	var both [16]byte
	binary.BigEndian.PutUint64(both[:], secret)
	binary.BigEndian.PutUint64(both[8:], log)
	return binary.BigEndian.AppendUint64(make([]byte, 0, 2*markBytes), xxhash.Sum64(both[:]))
}

// newMark returns a mark twice over, since the end of a block may cut one in two.
func newMark(secret uint64, durable prefix) []byte {
	mark := binary.BigEndian.AppendUint64(markTag(secret, durable.file), uint64(durable.bytes))
	mark = binary.BigEndian.AppendUint32(mark, checksum(mark))
	return append(mark, mark...)
}

// highestMark returns the greatest length that a mark in some of a log's bytes vouches for.
func highestMark(secret, log uint64, data []byte) (durable int64) {
	tag := markTag(secret, log)
	for {
		at := bytes.Index(data, tag)
		if at < 0 || len(data)-at < markBytes {
			return durable
		}
		if mark := data[at:]; binary.BigEndian.Uint32(mark[markBytes-4:]) == checksum(mark[:markBytes-4]) {
			durable = max(durable, int64(binary.BigEndian.Uint64(mark[tagBytes:])))
		}
		data = data[at+1:]
	}
}
