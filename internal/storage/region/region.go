package region

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/protocol"
)

// Set is the keys in any of the spans that lie within all of the cuts.
type Set struct {
	Spans Spans
	Cuts  []*protocol.Cut
	// Box, unless nil, says that only keys whose fields lie in it are wanted. It
	// prunes the search for shards; whoever reads the keys still filters them.
	Box *Box
}

// Box bounds each field of a key. A span with no Hi leaves its field free.
type Box [Dimensions]Span

// Of returns a region's keys.
func Of(r *protocol.Region) Set { return Set{Spans: Spans{SpanOf(r)}, Cuts: r.GetCuts()} }

// SpanOf returns the span that a region is cut from.
func SpanOf(r *protocol.Region) Span { return Span{r.GetLo(), r.GetHi()} }

// MaxCuts bounds those of a region. Finding the neighbours of a zone takes memory by the square of them.
const MaxCuts = 1 << 13

// Valid reports whether r is a region of one space, with room for a key.
func Valid(r *protocol.Region) bool {
	s := SpanOf(r)
	return len(s.Lo) > 0 && s.Lo[0] != 0 && s.Lo[0] != 0xff && !s.Empty() && Prefix(s.Lo[:1]).Covers(s) &&
		len(r.Cuts) <= MaxCuts && !NewFence(r.Cuts).Shut()
}

// Space returns the byte that starts the set's keys. The set must have a span.
func (s Set) Space() byte { return s.Spans[0].Lo[0] }

// Size returns about how many bytes the set takes in a message.
func (s Set) Size() (size int) {
	for _, span := range s.Spans {
		size += len(span.Lo) + len(span.Hi)
	}
	for _, cut := range s.Cuts {
		size += len(cut.GetBound())
	}
	return size
}

// Within returns the set's keys that lie in r.
func (s Set) Within(r *protocol.Region) Set {
	s.Spans = s.Spans.Within(SpanOf(r))
	cuts := slices.Clip(s.Cuts)
	for _, cut := range r.GetCuts() {
		if !slices.ContainsFunc(s.Cuts, func(c *protocol.Cut) bool { return sameCut(c, cut) }) {
			cuts = append(cuts, cut)
		}
	}
	s.Cuts = cuts
	return s
}

// Covers reports whether the set is sure to hold all of r.
func (s Set) Covers(r *protocol.Region) bool {
	for _, cut := range s.Cuts {
		if !slices.ContainsFunc(r.GetCuts(), func(c *protocol.Cut) bool { return sameCut(c, cut) }) {
			return false
		}
	}
	return len(s.Spans) == 1 && s.Spans[0].Covers(SpanOf(r))
}

// Overlap reports whether two regions may share a key. Without cuts it is exact.
func Overlap(a, b *protocol.Region) bool {
	if SpanOf(a).Intersect(SpanOf(b)).Empty() {
		return false
	}
	// Most zones part at a bound that they share.
	for i := range min(len(a.Cuts), len(b.Cuts)) {
		if !SameBound(a.Cuts[i], b.Cuts[i]) {
			break
		} else if a.Cuts[i].GetUpper() != b.Cuts[i].GetUpper() {
			return false
		}
	}
	return !NewFence(a.Cuts, b.Cuts).Shut()
}

// SameKeys reports whether two lists of regions each cover the same keys
// exactly once. It joins neighbours until nothing joins, and compares the rest.
func SameKeys(a, b []*protocol.Region) bool {
	a, b = joinAll(a), joinAll(b)
	if len(a) != len(b) {
		return false
	}
	for i, r := range a {
		overlapsLater := slices.ContainsFunc(a[i+1:], func(o *protocol.Region) bool { return Overlap(r, o) })
		if overlapsLater || !slices.ContainsFunc(b, func(o *protocol.Region) bool { return equal(r, o) }) {
			return false
		}
	}
	return true
}

// Cover reports whether some regions are sure to hold all of another between them.
func Cover(parts []*protocol.Region, whole *protocol.Region) bool {
	return slices.ContainsFunc(joinAll(parts), func(joined *protocol.Region) bool { return Of(joined).Covers(whole) })
}

func joinAll(regions []*protocol.Region) []*protocol.Region {
	var done []*protocol.Region
	for _, r := range regions {
		for i := len(done) - 1; i >= 0; i-- {
			if joined := join(done[i], r); joined != nil {
				done, r = slices.Delete(done, i, i+1), joined
				i = len(done)
			}
		}
		done = append(done, r)
	}
	return done
}

// join returns the union of two neighbours, or nil.
func join(a, b *protocol.Region) *protocol.Region {
	if slices.EqualFunc(a.Cuts, b.Cuts, sameCut) {
		switch {
		case bytes.Equal(a.Hi, b.Lo):
			return &protocol.Region{Lo: a.Lo, Hi: b.Hi, Cuts: a.Cuts}
		case bytes.Equal(b.Hi, a.Lo):
			return &protocol.Region{Lo: b.Lo, Hi: a.Hi, Cuts: a.Cuts}
		}
		return nil
	}
	last := len(a.Cuts) - 1
	if len(a.Cuts) == len(b.Cuts) && sameSpan(a, b) &&
		slices.EqualFunc(a.Cuts[:last], b.Cuts[:last], sameCut) && SameBound(a.Cuts[last], b.Cuts[last]) && a.Cuts[last].Upper != b.Cuts[last].Upper {
		return &protocol.Region{Lo: a.Lo, Hi: a.Hi, Cuts: a.Cuts[:last]}
	}
	return nil
}

func sameSpan(a, b *protocol.Region) bool { return bytes.Equal(a.Lo, b.Lo) && bytes.Equal(a.Hi, b.Hi) }

func equal(a, b *protocol.Region) bool {
	return sameSpan(a, b) && slices.EqualFunc(a.Cuts, b.Cuts, sameCut)
}
