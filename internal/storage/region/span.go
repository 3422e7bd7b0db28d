// Package region is the geometry of shards: spans of keys, and the cuts that
// carve boxes out of them.
package region

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// Span is the keys from Lo up to, but not including, Hi. A key's first byte
// names its space, and a span stays within one space.
type Span struct {
	Lo, Hi []byte
}

// Prefix returns the span of the keys that start with p, which must not be all 0xff.
func Prefix(p []byte) Span { return Span{p, raise(bytes.Clone(p))} }

// raise turns a prefix, in place, into the first key after those that start with it.
func raise(key []byte) []byte {
	for key[len(key)-1] == 0xff {
		key = key[:len(key)-1]
	}
	key[len(key)-1]++
	return key
}

// Point returns the span of one key.
func Point(key []byte) Span { return Span{key, append(slices.Clip(key), 0)} }

// IsPrefix reports whether the span is that of the keys that start with Lo.
func (s Span) IsPrefix() bool {
	last := len(s.Lo) - 1
	return last >= 0 && len(s.Hi) == len(s.Lo) && s.Lo[last] != 0xff &&
		s.Hi[last] == s.Lo[last]+1 && bytes.Equal(s.Lo[:last], s.Hi[:last])
}

// Empty reports whether the span has no key.
func (s Span) Empty() bool { return bytes.Compare(s.Lo, s.Hi) >= 0 }

// Contains reports whether key lies in the span.
func (s Span) Contains(key []byte) bool {
	return bytes.Compare(s.Lo, key) <= 0 && bytes.Compare(key, s.Hi) < 0
}

// Covers reports whether all of other lies in the span.
func (s Span) Covers(other Span) bool {
	return bytes.Compare(s.Lo, other.Lo) <= 0 && bytes.Compare(other.Hi, s.Hi) <= 0
}

// Intersect returns the keys in both spans.
func (s Span) Intersect(other Span) Span {
	if bytes.Compare(other.Lo, s.Lo) > 0 {
		s.Lo = other.Lo
	}
	if bytes.Compare(other.Hi, s.Hi) < 0 {
		s.Hi = other.Hi
	}
	return s
}

// Spans are sorted, disjoint and not empty. They are shared, and never changed.
type Spans []Span

// Union sorts spans in place and joins those that overlap.
func Union(spans []Span) Spans {
	slices.SortFunc(spans, func(a, b Span) int { return bytes.Compare(a.Lo, b.Lo) })
	joined := spans[:0]
	for _, s := range spans {
		switch last := len(joined) - 1; {
		case s.Empty():
		case last < 0 || bytes.Compare(s.Lo, joined[last].Hi) >= 0:
			joined = append(joined, s)
		case bytes.Compare(s.Hi, joined[last].Hi) > 0:
			joined[last].Hi = s.Hi
		}
	}
	return joined
}

// Within returns the parts of the spans that lie in bounds.
func (ss Spans) Within(bounds Span) Spans {
	if bounds.Empty() {
		return nil
	}
	inside := ss[ss.firstEndingAfter(bounds.Lo):]
	end, _ := slices.BinarySearchFunc(inside, bounds.Hi, func(s Span, hi []byte) int { return bytes.Compare(s.Lo, hi) })
	inside = inside[:end:end]
	if end == 0 || bounds.Covers(inside.Hull()) {
		return inside
	}
	inside = slices.Clone(inside)
	inside[0] = inside[0].Intersect(bounds)
	inside[end-1] = inside[end-1].Intersect(bounds)
	return inside
}

// From returns the parts of the spans at or above key.
func (ss Spans) From(key []byte) Spans {
	if len(ss) == 0 {
		return nil
	}
	return ss.Within(Span{key, ss[len(ss)-1].Hi})
}

// FirstFrom returns the lowest key of the spans that is at or above key, or nil.
func (ss Spans) FirstFrom(key []byte) []byte {
	i := ss.firstEndingAfter(key)
	switch {
	case i == len(ss):
		return nil
	case bytes.Compare(ss[i].Lo, key) > 0:
		return ss[i].Lo
	default:
		return key
	}
}

// Contains reports whether a key is in one of the spans.
func (ss Spans) Contains(key []byte) bool {
	i := ss.firstEndingAfter(key)
	return i < len(ss) && bytes.Compare(ss[i].Lo, key) <= 0
}

func (ss Spans) firstEndingAfter(key []byte) int {
	i, _ := slices.BinarySearchFunc(ss, key, func(s Span, key []byte) int {
		if bytes.Compare(s.Hi, key) <= 0 {
			return -1
		}
		return 1
	})
	return i
}

// Without returns the parts of the spans outside hole.
func (ss Spans) Without(hole Span) Spans {
	var left Spans
	for _, s := range ss {
		for _, side := range [2]Span{{s.Lo, hole.Lo}, {hole.Hi, s.Hi}} {
			side = side.Intersect(s)
			if !side.Empty() {
				left = append(left, side)
			}
		}
	}
	return left
}

// Meet reports whether two lists of spans share a key.
func (ss Spans) Meet(other Spans) bool {
	if len(other) < len(ss) {
		ss, other = other, ss
	}
	return slices.ContainsFunc(ss, func(s Span) bool {
		i := other.firstEndingAfter(s.Lo)
		return i < len(other) && bytes.Compare(other[i].Lo, s.Hi) < 0
	})
}

// Coarsen returns at most limit spans that cover the spans, by joining neighbours.
func (ss Spans) Coarsen(limit int) Spans {
	if len(ss) <= limit {
		return ss
	}
	var joined Spans
	for neighbours := range slices.Chunk(ss, (len(ss)+limit-1)/limit) {
		joined = append(joined, neighbours.Hull())
	}
	return joined
}

// Hull returns the smallest span that covers the spans, of which there must be one.
func (ss Spans) Hull() Span { return Span{ss[0].Lo, ss[len(ss)-1].Hi} }

// Wire returns the spans as messages.
func (ss Spans) Wire() []*protocol.Span {
	backing := make([]protocol.Span, len(ss))
	wire := make([]*protocol.Span, len(ss))
	for i, s := range ss {
		wire[i] = &backing[i]
		wire[i].Lo = s.Lo
		if !s.IsPrefix() {
			wire[i].Hi = s.Hi
		}
	}
	return wire
}

// FromWire returns the spans of a message, and false if they are not valid Spans.
func FromWire(wire []*protocol.Span) (Spans, bool) {
	size := 0
	for _, w := range wire {
		size += len(w.GetLo())
	}
	spans, ends := make(Spans, len(wire)), make([]byte, size)
	for i, w := range wire {
		if len(w.GetLo()) == 0 || w.Lo[0] == 0xff {
			return nil, false
		}
		spans[i] = (Span{w.Lo, w.Hi})
		if len(w.Hi) == 0 {
			n := copy(ends, w.Lo)
			spans[i].Hi, ends = raise(ends[:n:n]), ends[n:]
		}
		if spans[i].Empty() || i > 0 && bytes.Compare(spans[i-1].Hi, w.Lo) > 0 {
			return nil, false
		}
	}
	return spans, true
}
