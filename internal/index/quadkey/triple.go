package quadkey

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file indexes the insides of triple terms. A triple term is sorted by the digests of its parts:
//
//	Q digest(s) digest(p) digest(o) term    sorted, for a known subject
//	Q digest(p) digest(o) digest(s) term    reversed, for a known predicate or object
//
// Digests have one size however long the parts are, and are blind to the case of a language tag.
// Different parts may share one, so what a span holds must still be tested.

const (
	digestBytes = 4
	tripleBytes = 3 * digestBytes
)

// appendDigest appends 28 bits of a term's hash, seven to a byte so that none is zero.
func appendDigest(dst []byte, part rdf.Term) []byte {
	h := hash(rdfterm.Fold(part))
	return append(dst, byte(h>>21)|0x80, byte(h>>14)|0x80, byte(h>>7)|0x80, byte(h)|0x80)
}

// appendDigests appends the class and the digests of a triple term. In a pattern, it stops at the first part that is not known.
func appendDigests(dst []byte, triple rdf.Term, spelling keyspace.Spelling) []byte {
	s, p, o := triple.Triple()
	parts := [3]rdf.Term{s, p, o}
	if spelling == keyspace.Reversed {
		parts = [3]rdf.Term{p, o, s}
	}
	dst = append(dst, tripleClass)
	for _, part := range parts {
		if !rdfterm.IsGround(part) {
			break
		}
		dst = appendDigest(dst, part)
	}
	return dst
}

func isTripleRange(r source.Range) bool { return r.Triple != "" }

// areTripleRanges reports whether there are ranges, and they hold only triple terms.
func areTripleRanges(ranges []source.Range) bool {
	return len(ranges) > 0 && !slices.ContainsFunc(ranges, func(r source.Range) bool { return !isTripleRange(r) })
}

// tripleSpelling returns the spelling that serves some ranges. One term must not be found both ways, so it is the same for all.
func tripleSpelling(ranges []source.Range) keyspace.Spelling {
	for _, r := range ranges {
		if s, p, o := r.Triple.Triple(); !isTripleRange(r) || s != rdfterm.Any || p == rdfterm.Any && !rdfterm.IsGround(o) {
			return keyspace.Sorted
		}
	}
	return keyspace.Reversed
}

func tripleSpan(r source.Range, spelling keyspace.Spelling) region.Span {
	return region.Prefix(appendDigests(nil, r.Triple, spelling))
}

// tripleSpace returns the space in which a TripleSeeker finds some ranges under every predicate.
func tripleSpace(ranges []source.Range) byte {
	if tripleSpelling(ranges) == keyspace.Reversed {
		return keyspace.Suffix
	}
	return keyspace.POS
}

// TripleSeeker leads a scan from one triple term that may be wanted to the next, where spans cannot list the places:
// past each predicate of the quads if that is free, and past each predicate of the triple terms if only their object is known.
type TripleSeeker struct {
	space byte
	// fields are the spans of the object's field. objects, unless nil, are those of the digests after the inner predicate's.
	fields, objects region.Spans
}

// NewTripleSeeker returns nil unless the ranges hold only triple terms.
func NewTripleSeeker(ranges []source.Range) *TripleSeeker {
	if !areTripleRanges(ranges) {
		return nil
	}
	spelling := tripleSpelling(ranges)
	var fields, objects []region.Span
	for _, r := range ranges {
		fields = append(fields, tripleSpan(r, spelling))
		if _, p, o := r.Triple.Triple(); spelling == keyspace.Reversed && p == rdfterm.Any {
			objects = append(objects, region.Prefix(appendDigest(nil, o)))
		}
	}
	seeker := &TripleSeeker{space: tripleSpace(ranges), fields: region.Union(fields)}
	if len(objects) == len(ranges) {
		seeker.objects = region.Union(objects)
	}
	return seeker
}

// Next returns a later key before which none can match, or nil if this one may.
func (t *TripleSeeker) Next(key []byte) []byte {
	if key[0] != t.space || len(key) <= headerBytes {
		return nil
	}
	head := headerBytes + bytes.IndexByte(key[headerBytes:], 0) + 1
	if head == headerBytes {
		return nil
	}
	next := nextIn(key, head, t.fields)
	if inner := head + 1 + digestBytes; next == nil && t.objects != nil && inner < len(key) {
		return nextIn(key, inner, t.objects)
	}
	return next
}

// nextIn returns nil if the key goes on within the spans after so many bytes. Otherwise it returns the next key that could.
func nextIn(key []byte, shared int, spans region.Spans) []byte {
	switch next := spans.FirstFrom(key[shared:]); {
	case next == nil:
		return region.Prefix(key[:shared]).Hi
	case bytes.Equal(next, key[shared:]):
		return nil
	default:
		return slices.Concat(key[:shared], next)
	}
}
