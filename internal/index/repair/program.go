package repair

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// The programs of a check, which run at holders. Each starts with ProgramMark, which no protobuf message does.
const (
	ProgramMark = "\x00"
	// SumProgram gives sums, for each page.
	SumProgram = ProgramMark + "S"
	// ListProgram gives the live entries whose hashes lie in the ranges that follow it.
	ListProgram = ProgramMark + "L"
	// VersionProgram gives every entry, tombstones too, and the live ones without their values.
	VersionProgram = ProgramMark + "V"
)

// Entries fall into buckets by the top bits of a hash that all entries of a quad share.
const (
	bucketBits = 8
	buckets    = 1 << bucketBits
)

// sums adds up live entries, in any order, bucket by bucket.
type sums struct {
	// Strings are the quads of the subject ordering that belong in the suffix ordering too.
	Quads, Strings, Records [buckets]uint64
	QuadCount               uint64
}

func (s *sums) add(other *sums) {
	for b := range buckets {
		s.Quads[b] += other.Quads[b]
		s.Strings[b] += other.Strings[b]
		s.Records[b] += other.Records[b]
	}
	s.QuadCount += other.QuadCount
}

func readSums(pages [][]byte) (*sums, error) {
	var total, page sums
	for _, encoded := range pages {
		if len(encoded) == 0 {
			continue
		}
		if _, err := binary.Decode(encoded, binary.LittleEndian, &page); err != nil {
			return nil, errors.New("a holder's sums are malformed")
		}
		total.add(&page)
	}
	return &total, nil
}

// hashRange includes both its ends.
type hashRange struct{ Lo, Hi uint64 }

// isQuad tells a quad's entry from one of the swarm's own records, among them the subscriptions in zones.
// A key that is malformed counts as a record, and so does one of a secondary index, whose copies must agree like those of records.
func isQuad(key []byte) bool {
	return keyspace.HoldsQuads(key[0]) && !keyspace.Of(key[0]).IsSecondary() && (key[0] != keyspace.CAN || len(key) > 1 && key[1] != '?') && quadkey.WellFormed(key)
}

// namer names what entries stand for. It reuses its buffers.
type namer struct {
	decoder quadkey.Decoder
	name    []byte
}

// nameOf is the same for all entries of a quad. It lasts until the next call.
func (n *namer) nameOf(key []byte) []byte {
	if !isQuad(key) {
		return key
	}
	n.name = n.name[:0]
	for _, term := range n.decoder.Decode(key, nil) {
		n.name = append(append(n.name, 0), term...)
	}
	return n.name
}

// CompileSum returns the SumProgram, which takes no arguments.
func CompileSum([]byte) (shard.Program, error) { return sum, nil }

// CompileVersions returns the VersionProgram, which takes no arguments.
func CompileVersions([]byte) (shard.Program, error) { return versions, nil }

// CompileList returns the ListProgram for the encoded ranges.
func CompileList(encoded []byte) (shard.Program, error) {
	ranges := make([]hashRange, len(encoded)/binary.Size(hashRange{}))
	_, err := binary.Decode(encoded, binary.LittleEndian, ranges)
	return func(r *shard.Reading) error { return list(r, ranges) }, err
}

func sum(r *shard.Reading) (err error) {
	var s sums
	var names namer
	var encoder quadkey.Encoder
	r.ScanAll(func(e store.Entry) {
		hash := xxhash.Sum64(names.nameOf(e.Key))
		bucket := hash >> (64 - bucketBits)
		hi, lo := bits.Mul64(hash|1, uint64(e.Version)*0x9e3779b97f4a7c15)
		if !isQuad(e.Key) {
			s.Records[bucket] += hi ^ lo
			return
		}
		s.Quads[bucket] += hi ^ lo
		if !quadkey.IsInferred(e.Key) {
			s.QuadCount++
		}
		if e.Key[0] == keyspace.SPO {
			isString := false
			encoder.Keys(names.decoder.Decode(e.Key, e.Value).Quad(), func(key, _ []byte) {
				if keyspace.Of(key[0]).Check == keyspace.HasStringQuads {
					isString = true
				}
			})
			if isString {
				s.Strings[bucket] += hi ^ lo
			}
		}
	})
	if s != (sums{}) {
		r.Output, err = binary.Append(nil, binary.LittleEndian, &s)
	}
	return err
}

// list takes ranges that are sorted and disjoint.
func list(r *shard.Reading, ranges []hashRange) error {
	var packer store.Packer
	var names namer
	r.ScanAll(func(e store.Entry) {
		_, wanted := slices.BinarySearchFunc(ranges, xxhash.Sum64(names.nameOf(e.Key)), func(within hashRange, hash uint64) int {
			switch {
			case within.Hi < hash:
				return -1
			case within.Lo > hash:
				return 1
			}
			return 0
		})
		if wanted {
			packer.Add(e)
			r.Output = packer.Bytes
		}
	})
	return nil
}

func versions(r *shard.Reading) error {
	var packer store.Packer
	r.ScanVersions(func(e store.Entry) {
		if e.Version.Live() {
			e.Value = nil
		}
		packer.Add(e)
		r.Output = packer.Bytes
	})
	return nil
}

// unpack visits the entries in some pages. Their bytes last only for the visit.
func unpack(pages [][]byte, visit func(store.Entry)) error {
	for _, page := range pages {
		u := store.Unpack(page)
		for u.Next() {
			if len(u.Key) == 0 {
				return errors.New("a holder sent an entry without a key")
			}
			visit(u.Entry)
		}
		if u.Err() != nil {
			return u.Err()
		}
	}
	return nil
}
