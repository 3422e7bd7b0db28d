package selection

import (
	"cmp"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// This file holds the selection that estimates at a holder.

const (
	// A pattern's estimate reads at most PatternKeys of a shard that it covers in part.
	// That of a whole predicate serves many queries, so it may read more.
	PatternKeys   = 2048
	PredicateKeys = 16 << 10
	// A shard that is covered whole has a tally, so only sampleKeys are read, while the call has read fewer than PredicateKeys.
	sampleKeys = 512
)

// sample is what a holder's estimates have read in one call.
type sample struct {
	keys, matched uint64
	// changes counts the matches whose object differs from the one before, and long those where it is a reference.
	changes, long uint64
}

// The predicates that tell an estimate's rows apart.
const (
	ObjectsMark = "objects"
	LongMark    = "long"
)

func (s *selector) estimate() {
	n, known := s.countFromTally()
	if n == 0 {
		return
	}
	var here sample
	switch {
	case !s.part.Whole && !s.wholeZone():
		most := min(cmp.Or(s.Limit, PatternKeys), PredicateKeys)
		here = s.peek(most)
		if here.keys < most {
			n = here.matched
		} else {
			// The spans hold between what was seen and all of the shard.
			n = here.matched * (here.keys + s.part.Tally.Live) / (2 * here.keys)
		}
	case !known && s.screen.Hides() && !s.wholeZone():
		// The tally also counts quads of which the reader must learn nothing.
		here = s.sample
		if here.keys < PredicateKeys {
			here = s.peek(sampleKeys)
		}
		n = here.matched * s.part.Tally.Live / max(here.keys, 1)
	case s.Limit >= PredicateKeys && s.sample.keys < PredicateKeys:
		here = s.peek(sampleKeys)
	default:
		here = s.sample
	}
	if n > 0 {
		s.out.Add(n, &quadkey.Row{})
		s.out.Add(1+here.changes*n/max(here.matched, 1), &quadkey.Row{source.Predicate: []byte(ObjectsMark)})
		s.out.Add(here.long*n/max(here.matched, 1), &quadkey.Row{source.Predicate: []byte(LongMark)})
	}
}

// peek reads up to so many keys of the spans, and sends a few of their subjects.
func (s *selector) peek(most uint64) (here sample) {
	// Samples are sent at growing distances, so that a few keys and many both give some.
	next := uint64(1)
	var object []byte
	for i := 0; i < len(s.part.Spans) && here.keys < most; i++ {
		s.part.Peek(s.part.Spans[i], func(e store.Entry) bool {
			here.keys++
			if row := s.match(e); row != nil {
				here.matched++
				if string(object) != string(row[source.Object]) {
					object, here.changes = append(object[:0], row[source.Object]...), here.changes+min(here.matched-1, 1)
				}
				if quadkey.IsReference(object) {
					here.long++
				}
				if here.matched == next && most != PatternKeys {
					s.out.Add(0, &quadkey.Row{source.Subject: row[source.Subject]})
					next += 1 + next/2
				}
			}
			return here.keys < most
		})
	}
	s.sample = sample{s.sample.keys + here.keys, s.sample.matched + here.matched, s.sample.changes + here.changes, s.sample.long + here.long}
	return here
}
