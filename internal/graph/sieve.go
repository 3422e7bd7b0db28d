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

// A sifter that has dropped fewer than one in restBelow of trialTerms terms lets restTerms pass untested.
const (
	trialTerms = 256
	restBelow  = 8
	restTerms  = 16 * trialTerms
)

// sifter applies a sieve for as long as that saves more than it costs.
type sifter struct {
	sieve
	tried, dropped, resting int
}

func (s *sifter) passes(term []byte) bool {
	if s.resting > 0 {
		s.resting--
		return true
	}
	held := s.mayHold(term)
	if !held {
		s.dropped++
	}
	if s.tried++; s.tried == trialTerms {
		if s.dropped*restBelow < s.tried {
			s.resting = restTerms
		}
		s.tried, s.dropped = 0, 0
	}
	return held
}
