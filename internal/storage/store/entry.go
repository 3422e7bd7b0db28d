package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// Version orders the entries of one key: a stamp, then a bit that is set unless
// the entry is a tombstone. So of a put and a delete with one stamp, the put wins.
type Version uint64

// MaxStamp is the highest stamp that a Version can hold.
const MaxStamp = 1<<63 - 1

// NewVersion returns the version of a live entry or of a tombstone.
func NewVersion(stamp uint64, live bool) Version {
	if live {
		return Version(stamp<<1 | 1)
	}
	return Version(stamp << 1)
}

// Live reports whether the entry is not a tombstone.
func (v Version) Live() bool { return v&1 == 1 }

// Stamp returns the version's stamp.
func (v Version) Stamp() uint64 { return uint64(v >> 1) }

// Entry is a key's state. Entries of equal key and version have equal values.
type Entry struct {
	Key     []byte
	Version Version
	Value   []byte
}

// Tally sums up entries, in any order. The sums wrap, so a Tally can also be a difference.
type Tally struct {
	Digest, Live, Dead uint64
	// Bare counts the live entries whose key ends in an empty field: two zero bytes.
	Bare uint64
	// Inferred counts the live entries of inferred triples. Asserted is a digest of
	// the other live entries' keys, which writing one again does not change.
	Inferred, Asserted uint64
	// Graphs sums the GraphMark of the live entries.
	Graphs uint64
}

// Add counts an entry in.
func (t *Tally) Add(key []byte, v Version) {
	hash := xxhash.Sum64(key)
	inferred, asserted := origin(key, hash, v)
	t.Inferred, t.Asserted = t.Inferred+inferred, t.Asserted+asserted
	t.Digest += fingerprint(hash, v)
	t.Live += uint64(v & 1)
	t.Dead += uint64(^v & 1)
	t.Bare += bare(key, v)
	t.Graphs += GraphMark(graphOf(key)) * uint64(v&1)
}

func (t *Tally) remove(key []byte, v Version) {
	hash := xxhash.Sum64(key)
	inferred, asserted := origin(key, hash, v)
	t.Inferred, t.Asserted = t.Inferred-inferred, t.Asserted-asserted
	t.Digest -= fingerprint(hash, v)
	t.Live -= uint64(v & 1)
	t.Dead -= uint64(^v & 1)
	t.Bare -= bare(key, v)
	t.Graphs -= GraphMark(graphOf(key)) * uint64(v&1)
}

func bare(key []byte, v Version) uint64 {
	if n := len(key); n < 2 || key[n-1]|key[n-2] != 0 {
		return 0
	}
	return uint64(v & 1)
}

// graphOf returns the field of a quad's key that has its graph: the first in the CAN's space, and otherwise the last.
func graphOf(key []byte) []byte {
	if len(key) > 0 && key[0] == 'C' {
		return key[1:max(1, bytes.IndexByte(key, 0))]
	}
	rest := key[:max(0, len(key)-1)]
	return rest[bytes.LastIndexByte(rest, 0)+1:]
}

// GraphMark returns 0 for the unnamed graph, and a hash of any other.
func GraphMark(graph []byte) uint64 {
	if len(graph) == 0 {
		return 0
	}
	return xxhash.Sum64(graph)
}

// IsInferred reports whether a key's last field is the graph of inferred triples, "!".
func IsInferred(key []byte) bool { return len(key) > 2 && string(key[len(key)-3:]) == "\x00!\x00" }

// origin returns what an entry adds to Inferred and to Asserted.
func origin(key []byte, hash uint64, v Version) (inferred, asserted uint64) {
	if IsInferred(key) {
		return uint64(v & 1), 0
	}
	return 0, hash * uint64(v&1)
}

// Plus returns the sum of two tallies.
func (t Tally) Plus(other Tally) Tally {
	return Tally{
		t.Digest + other.Digest, t.Live + other.Live, t.Dead + other.Dead, t.Bare + other.Bare,
		t.Inferred + other.Inferred, t.Asserted + other.Asserted, t.Graphs + other.Graphs,
	}
}

// fingerprint is compared between nodes, so it is part of the wire format.
func fingerprint(keyHash uint64, v Version) uint64 {
	hi, lo := bits.Mul64(keyHash|1, (uint64(v)+1)*0x9e3779b97f4a7c15)
	return hi ^ lo
}

// Packer packs entries for the wire, each as: the length of the prefix shared
// with the previous key, the length and bytes of the rest, the version XORed with
// the previous one, and the value's length and bytes. Numbers are uvarints.
type Packer struct {
	Bytes   []byte
	key     []byte
	version Version
}

// Add packs an entry.
func (p *Packer) Add(e Entry) {
	shared := sharedPrefix(p.key, e.Key)
	b := binary.AppendUvarint(p.Bytes, uint64(shared))
	b = binary.AppendUvarint(b, uint64(len(e.Key)-shared))
	b = append(b, e.Key[shared:]...)
	b = binary.AppendUvarint(b, uint64(e.Version^p.version))
	b = binary.AppendUvarint(b, uint64(len(e.Value)))
	p.Bytes = append(b, e.Value...)
	p.key, p.version = append(p.key[:shared], e.Key[shared:]...), e.Version
}

func sharedPrefix(a, b []byte) int {
	n, i := min(len(a), len(b)), 0
	for ; i+8 <= n; i += 8 {
		if diff := binary.LittleEndian.Uint64(a[i:]) ^ binary.LittleEndian.Uint64(b[i:]); diff != 0 {
			return i + bits.TrailingZeros64(diff)/8
		}
	}
	for i < n && a[i] == b[i] {
		i++
	}
	return i
}

// MaxKeyBytes bounds the keys of packed entries.
const MaxKeyBytes = 1 << 20

var errMalformed = errors.New("malformed packed entries")

// Unpacker reads what a Packer wrote. Its Key is overwritten by Next.
type Unpacker struct {
	Entry
	packed fields
}

// Unpack returns an Unpacker placed before the first entry.
func Unpack(packed []byte) *Unpacker { return &Unpacker{packed: fields{rest: packed}} }

// Next moves to the next entry and reports whether there is one.
func (u *Unpacker) Next() bool {
	f := &u.packed
	if len(f.rest) == 0 {
		return false
	}
	shared, rest := f.number(), f.bytes()
	if shared > uint64(len(u.Key)) || shared+uint64(len(rest)) > MaxKeyBytes {
		*f = fields{broken: true}
		return false
	}
	u.Key = append(u.Key[:shared], rest...)
	u.Version ^= Version(f.number())
	u.Value = f.bytes()
	f.broken = f.broken || len(u.Key) == 0
	if f.broken {
		f.rest = nil
	}
	return !f.broken
}

// Err returns why Next stopped early, or nil.
func (u *Unpacker) Err() error {
	if u.packed.broken {
		return errMalformed
	}
	return nil
}
