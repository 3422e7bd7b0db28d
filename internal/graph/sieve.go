package graph

import (
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/rdf"
)

// sieve is a Bloom filter of terms, as protocol.Selection describes it. It lets through under 2% of others.
type sieve []byte

const sieveWordBytes, termsPerSieveWord = 8, 4

// newSieve holds the terms, and long ones also as keys spell them.
func newSieve(terms []rdf.Term) sieve {
	s := make(sieve, sieveWordBytes*(1+len(terms)/termsPerSieveWord))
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

func (s sieve) locate(hash uint64) (word []byte, mask uint64) {
	at, _ := bits.Mul64(hash, uint64(len(s)/sieveWordBytes))
	return s[at*sieveWordBytes:], 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63)
}

func (s sieve) mayHold(term []byte) bool {
	word, mask := s.locate(xxhash.Sum64(term))
	return binary.LittleEndian.Uint64(word)&mask == mask
}
