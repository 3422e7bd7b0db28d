package store

import (
	"encoding/binary"
	"errors"
	"math/bits"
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

// AddChain packs some versions of one key. Only the first has the value.
func (p *Packer) AddChain(c *Chain) {
	value := c.Value
	for _, version := range c.Versions {
		p.Add(Entry{c.Key, version, value})
		value = nil
	}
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

// NextChain moves over all the entries of the next key, and reports whether there is one. Their versions must fall.
// The chain's bytes last until the Unpacker moves again.
func (u *Unpacker) NextChain(c *Chain) bool {
	if !u.Next() {
		return false
	}
	c.Versions, c.Value = append(c.Versions[:0], u.Version), u.Value
	for u.repeatsKey() && u.Next() {
		if u.Version >= c.Versions[len(c.Versions)-1] {
			u.packed = fields{broken: true}
		}
		c.Versions = append(c.Versions, u.Version)
		if len(c.Value) == 0 && u.Version.Live() {
			c.Value = u.Value
		}
	}
	c.Key = u.Key
	return !u.packed.broken
}

func (u *Unpacker) repeatsKey() bool {
	ahead := u.packed
	return len(ahead.rest) > 0 && ahead.number() == uint64(len(u.Key)) && ahead.number() == 0
}

// Err returns why Next stopped early, or nil.
func (u *Unpacker) Err() error {
	if u.packed.broken {
		return errMalformed
	}
	return nil
}
