// Package logkey lays out the keys of registers and of the write log, which holders and coordinators both read.
//
// A register with the key K is two entries. A write in the log is a register, whose value is its commit record,
// followed by its chunks:
//
//	K 0          the highest ballot promised
//	K 1          the value last accepted
//	K 2 number   a chunk, in the log only; the highest number is the anchor's
//
// In the log, K is the log's space, the write's ID, its coordinator and a zero byte.
package logkey

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	promiseSuffix = 0
	valueSuffix   = 1
	chunkSuffix   = 2

	// ClosedBit, set in a stamp, puts it above every ballot. Tombstones with such a stamp close a register for good.
	ClosedBit = 1 << 62
)

func suffixed(key []byte, suffix byte) []byte { return append(slices.Clip(key), suffix) }

// Promise returns the key of the entry that holds a register's promise.
func Promise(register []byte) []byte { return suffixed(register, promiseSuffix) }

// Value returns the key of the entry that holds a register's value.
func Value(register []byte) []byte { return suffixed(register, valueSuffix) }

// Register returns the key of the register whose value an entry holds. A scan
// of such entries sees each register's last agreed value, or one being agreed.
func Register(entryKey []byte) (key []byte, ok bool) {
	last := len(entryKey) - 1
	return entryKey[:last], entryKey[last] == valueSuffix
}

// Key names a write's register: LogSpace, the write's ID, its coordinator and a zero byte.
type Key []byte

// New returns the key of a write.
func New(id uint64, coordinator string) Key {
	return append(append(binary.BigEndian.AppendUint64([]byte{meta.LogSpace}, id), coordinator...), 0)
}

// Of returns the write that a log entry belongs to, or nil.
func Of(entryKey []byte) Key {
	end := bytes.IndexByte(entryKey[min(len(entryKey), 9):], 0)
	if end < 0 {
		return nil
	}
	return bytes.Clone(entryKey[:9+end+1])
}

// IsKey reports whether some bytes are a write's key.
func IsKey(key []byte) bool {
	return len(key) > 9 && key[0] == meta.LogSpace && bytes.IndexByte(key[9:], 0) == len(key)-10
}

// ID returns the write's ID.
func (k Key) ID() uint64 { return binary.BigEndian.Uint64(k[1:]) }

// Coordinator returns the peer that began the write.
func (k Key) Coordinator() string { return string(k[9 : len(k)-1]) }

// Chunk returns the key of one of the write's chunks.
func (k Key) Chunk(i uint32) []byte {
	return binary.BigEndian.AppendUint32(suffixed(k, chunkSuffix), i)
}

// Anchor returns the key of the entry that is stored once, with a write's first chunks, and goes when its register is closed.
// It lies among the chunks, so the first release removes it with them.
func (k Key) Anchor() []byte { return k.Chunk(math.MaxUint32) }

// IsAnchor reports whether a key is that of a write's anchor.
func IsAnchor(key []byte) bool {
	write := Of(key)
	return write != nil && key[0] == meta.LogSpace && bytes.Equal(key, write.Anchor())
}

// ChunkPrefix returns what the keys of all the write's chunks start with.
func (k Key) ChunkPrefix() []byte { return suffixed(k, chunkSuffix) }

// PastChunks returns the lowest key above all the write's chunks.
func (k Key) PastChunks() []byte { return suffixed(k, chunkSuffix+1) }

// IsCommitRecord reports whether a key is that of a write's commit record, which is live until the write has finished.
func IsCommitRecord(key []byte) bool {
	write := Of(key)
	return write != nil && key[0] == meta.LogSpace && bytes.Equal(key, Value(write))
}

// UnfinishedSince returns when the write with the commit record in a live log entry began, or
// the highest stamp there is for any other entry. For an abort or a push it is 0: a commit that
// began at any time may yet overrule it.
func UnfinishedSince(e store.Entry) uint64 {
	var record protocol.Commit
	if !slices.Equal(e.Key, Value(Of(e.Key))) || proto.Unmarshal(e.Value, &record) != nil {
		return math.MaxUint64
	}
	if record.Aborted || record.Pushed {
		return 0
	}
	return Begun(&record)
}

// Begun returns the stamp by which a voter's fence judges a commit record.
func Begun(record *protocol.Commit) uint64 { return cmp.Or(record.GetBegun(), record.GetStamp()) }
