package selection

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// bloomFilter is a set of terms, in the form of protocol.Selection.Sieve. It lets through under 2% of others.
type bloomFilter []byte

const bloomWordBytes, termsPerBloomWord = 8, 4

// newBloomFilter holds the terms, and long ones also as keys spell them.
func newBloomFilter(terms []rdf.Term) bloomFilter {
	s := make(bloomFilter, bloomWordBytes*(1+len(terms)/termsPerBloomWord))
	add := func(t rdf.Term) {
		word, mask := s.locate(xxhash.Sum64String(string(t)))
		binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)|mask)
	}
	for _, t := range terms {
		add(t)
		if short := quadkey.Short(t); short != t {
			add(short)
		}
	}
	return s
}

func (s bloomFilter) locate(hash uint64) (word []byte, mask uint64) {
	at, _ := bits.Mul64(hash, uint64(len(s)/bloomWordBytes))
	return s[at*bloomWordBytes:], 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63)
}

func (s bloomFilter) mayHold(term []byte) bool {
	word, mask := s.locate(xxhash.Sum64(term))
	return binary.LittleEndian.Uint64(word)&mask == mask
}

// passesBloomFilter reports whether the row of a key passes the Bloom filter. The subjects of one predicate and
// object are sorted, so when many of them miss in a row it seeks past those that must miss too.
func (s *selector) passesBloomFilter(key []byte, row *quadkey.Row) bool {
	if bloomFilter(s.Sieve).mayHold(row[s.SieveAt]) {
		s.misses = 0
		return true
	}
	s.misses++
	if s.misses%skipAfter != 0 || len(s.SieveLast) == 0 || key[0] != keyspace.POS {
		return false
	}
	switch head := quadkey.Head(key, source.Object); {
	case !bytes.Equal(head, s.missedHead):
		s.missedHead = append(s.missedHead[:0], head...)
	case bytes.Compare(row[source.Subject], s.SieveFirst) < 0:
		s.part.SkipTo(slices.Concat(head, s.SieveFirst))
	case bytes.Compare(row[source.Subject], s.SieveLast) > 0:
		s.part.SkipTo(region.Prefix(head).Hi)
	}
	return false
}
