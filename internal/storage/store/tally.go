package store

import (
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// Tally sums up entries, in any order. The sums wrap, so a Tally can also be a difference.
// Its fields are kept on disk in this order.
type Tally struct {
	// Live counts the keys whose latest version is a put, and Dead all other versions.
	Digest, Live, Dead uint64
	// Newest is no sum: it is at least the highest stamp. Only the tallies that a Store returns have it.
	Newest uint64
	// KeySums adds up what Options.SumKey gives for the live entries. Only the tallies that a Store returns have it.
	KeySums
}

// KeySums are the counters of a protocol.Tally that depend on what keys mean. The store only adds
// and subtracts them; their meaning belongs to whoever sets Options.SumKey.
type KeySums struct{ Bare, Inferred, Asserted, Graphs uint64 }

func (s KeySums) plus(other KeySums) KeySums {
	return KeySums{s.Bare + other.Bare, s.Inferred + other.Inferred, s.Asserted + other.Asserted, s.Graphs + other.Graphs}
}

func (s KeySums) minus(other KeySums) KeySums {
	return KeySums{s.Bare - other.Bare, s.Inferred - other.Inferred, s.Asserted - other.Asserted, s.Graphs - other.Graphs}
}

// Add counts an entry into Digest, and into Live or Dead.
func (t *Tally) Add(key []byte, v Version) { t.addHashed(xxhash.Sum64(key), v) }

func (t *Tally) addHashed(keyHash uint64, v Version) {
	t.Digest += fingerprint(keyHash, v)
	t.Live += uint64(v & 1)
	t.Dead += uint64(^v & 1)
}

// Plus returns the sum of two tallies.
func (t Tally) Plus(other Tally) Tally {
	return Tally{t.Digest + other.Digest, t.Live + other.Live, t.Dead + other.Dead, max(t.Newest, other.Newest), t.plus(other.KeySums)}
}

// countIn is Tally.Add with the KeySums.
func (s *Store) countIn(t *Tally, key []byte, v Version) {
	hash := xxhash.Sum64(key)
	t.addHashed(hash, v)
	t.Newest = max(t.Newest, v.Stamp())
	if v.Live() && s.options.SumKey != nil {
		t.KeySums = t.plus(s.options.SumKey(key, hash))
	}
}

// countOut undoes countIn.
func (s *Store) countOut(t *Tally, key []byte, v Version) {
	hash := xxhash.Sum64(key)
	t.Digest -= fingerprint(hash, v)
	t.Live -= uint64(v & 1)
	t.Dead -= uint64(^v & 1)
	if v.Live() && s.options.SumKey != nil {
		t.KeySums = t.minus(s.options.SumKey(key, hash))
	}
}

// addPast and removePast count a version that another has replaced.
func (t *Tally) addPast(key []byte, v Version) {
	t.Digest, t.Dead = t.Digest+fingerprint(xxhash.Sum64(key), v), t.Dead+1
}

func (t *Tally) removePast(key []byte, v Version) {
	t.Digest, t.Dead = t.Digest-fingerprint(xxhash.Sum64(key), v), t.Dead-1
}

// fingerprint is compared between nodes, so it is part of the wire format.
func fingerprint(keyHash uint64, v Version) uint64 {
	hi, lo := bits.Mul64(keyHash|1, (uint64(v)+1)*0x9e3779b97f4a7c15)
	return hi ^ lo
}
