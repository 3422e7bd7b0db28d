package pushdown

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxSpanGap is the widest gap between two hashes that is read through rather than sought past. So a sieve has at most 4,096 spans.
const maxSpanGap = 1 << 20

// Sieve narrows a fragment to some subjects. It is their hashes in ascending order, or empty for all subjects. A segment
// has the hash of each of its rows, so a holder sifts without spelling a term.
type Sieve []uint32

// SieveOf returns the sieve that lets some subjects through.
func SieveOf(subjects []rdf.Term) Sieve {
	s := make(Sieve, len(subjects))
	for i, subject := range subjects {
		s[i] = quadkey.SubjectHash(subject)
	}
	slices.Sort(s)
	return slices.Compact(s)
}

// Spans returns keys of the ordering by subject that include all those of the sieve's subjects.
func (s Sieve) Spans() (spans region.Spans) {
	first := 0
	for i, hash := range s {
		if i+1 == len(s) || s[i+1]-hash > maxSpanGap {
			spans, first = append(spans, quadkey.SubjectHashes(s[first], hash)), i+1
		}
	}
	return spans
}

// appendTo writes the number of hashes and then the step to each, all as uvarints.
func (s Sieve) appendTo(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(s)))
	var previous uint32
	for _, hash := range s {
		dst, previous = binary.AppendUvarint(dst, uint64(hash-previous)), hash
	}
	return dst
}

var errMalformedSieve = errors.New("the fragment's list of subjects is malformed")

func cutSieve(encoded []byte) (s Sieve, rest []byte, err error) {
	n, size := binary.Uvarint(encoded)
	if size <= 0 || n > uint64(min(len(encoded), source.MaxSubjects)) {
		return nil, nil, errMalformedSieve
	}
	s, rest = make(Sieve, n), encoded[size:]
	var hash uint32
	for i := range s {
		step, size := binary.Uvarint(rest)
		if size <= 0 || step > uint64(^hash) {
			return nil, nil, errMalformedSieve
		}
		hash += uint32(step)
		s[i], rest = hash, rest[size:]
	}
	return s, rest, nil
}

// sift sets a flag to 1 for each of some ascending hashes that is in the sieve, and the others to 0.
func (s Sieve) sift(hashes []uint32, flags []uint8) {
	clear(flags)
	at, _ := slices.BinarySearch(s, hashes[0])
	for i, hash := range hashes {
		for at < len(s) && s[at] < hash {
			at++
		}
		if at == len(s) {
			return
		}
		if s[at] == hash {
			flags[i] = 1
		}
	}
}
