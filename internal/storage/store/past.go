package store

import (
	"bytes"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// A key that fits its space's shape keeps its history. Its own place has only its latest version, and only if that is live,
// so a read of the present never meets the past. Every other version is an entry in a second space, the past:
//
//	key       the space with pastBit set, the rest of the key, and in its last field pastMark and the version, highest first
//	version   for a tombstone, its own; for a put, that of a put with the stamp that ended it
//
// So an entry of the past matters to a read at a stamp only if what stands in its place of a version is above that, and
// it can be collected once that is below the floor. Whole segments are passed over by this test.
//
// Stamps below Era keep no history among themselves: of those a key has only the highest, which stays in its own place
// until a later version replaces it.
const (
	// Era is the lowest stamp of a commit that keeps what it replaces.
	Era = 1 << 56

	pastBit  = 0x80
	pastMark = 1
	// pastVersionBytes hold seven bits each, so that none is zero.
	pastVersionBytes = 10
)

// foldedShapes returns those of the spaces that keep a history, and then those of their pasts.
func (o Options) foldedShapes() []segment.Shape {
	shapes := slices.Clone(o.Shapes)
	for _, shape := range o.Shapes {
		shape.Space |= pastBit
		shapes = append(shapes, shape)
	}
	return shapes
}

func (s *Store) isPast(space byte) bool {
	_, folds := s.shapeOf(space)
	return folds && space&pastBit != 0
}

// KeepsHistory reports whether a key's versions are kept after others have replaced them.
func (s *Store) KeepsHistory(key []byte) bool {
	shape, folds := s.shapeOf(key[0])
	if !folds || key[0]&pastBit != 0 || !shape.Fits(key) {
		return false
	}
	// The mark must sort below whatever a longer last field has in its place.
	last := key[:len(key)-1]
	return !shape.Hashed || bytes.IndexByte(last[bytes.LastIndexByte(last, 0)+1:], pastMark) < 0
}

// appendPastStem appends what the keys of all a key's past versions start with.
func appendPastStem(dst []byte, shape segment.Shape, key []byte) []byte {
	if shape.Hashed {
		key = key[:len(key)-1]
	}
	return append(append(append(dst, key[0]|pastBit), key[1:]...), pastMark)
}

func appendPastKey(dst []byte, shape segment.Shape, key []byte, v Version) []byte {
	dst = appendPastStem(dst, shape, key)
	for i := pastVersionBytes - 1; i >= 0; i-- {
		dst = append(dst, byte(^v>>(7*i))|0x80)
	}
	if shape.Hashed {
		dst = append(dst, 0)
	}
	return dst
}

// splitPastKey appends the key whose version a key of the past names. ok is false if it names none.
func splitPastKey(dst []byte, shape segment.Shape, past []byte) (key []byte, v Version, ok bool) {
	if shape.Hashed {
		past = past[:len(past)-1]
	}
	mark := len(past) - pastVersionBytes - 1
	if mark < 1 || past[mark] != pastMark {
		return dst, 0, false
	}
	for _, b := range past[mark+1:] {
		v = v<<7 | Version(b&0x7f)
	}
	key = append(append(dst, past[0]&^pastBit), past[1:mark]...)
	if shape.Hashed {
		key = append(key, 0)
	}
	return key, ^v, true
}

// pastBound returns a key that no past version of a key from lo on is below.
func pastBound(lo []byte) []byte { return slices.Concat([]byte{lo[0] | pastBit}, lo[1:]) }

// pastSpan returns a span with all past versions of the keys of a span within one space, and perhaps of a few beside it.
func pastSpan(shape segment.Shape, span region.Span) region.Span {
	past := region.Span{Lo: pastBound(span.Lo), Hi: pastBound(span.Hi)}
	last := shape.LastField(past.Hi)
	if low := slices.IndexFunc(last, func(b byte) bool { return b <= pastMark }); low >= 0 {
		past.Hi = append(past.Hi[:len(past.Hi)-len(last)+low], pastMark+1)
	}
	return past
}

// bySpace cuts a span into one for each space, and leaves out the pasts.
func (s *Store) bySpace(span region.Span) (spans []region.Span) {
	for span = amongRows(span); !span.Empty(); {
		inSpace := span.Intersect(region.Prefix(span.Lo[:1]))
		if !s.isPast(span.Lo[0]) {
			spans = append(spans, inSpace)
		}
		span.Lo = inSpace.Hi
	}
	return spans
}

// withPasts adds to some spans, each within one space, those of their pasts.
func (s *Store) withPasts(spans []region.Span) []region.Span {
	for _, span := range spans {
		if shape, folds := s.shapeOf(span.Lo[0]); folds {
			spans = append(spans, pastSpan(shape, span))
		}
	}
	return spans
}

// survey finds the spaces that have segments, and those that have a past.
func (s *Store) survey() error {
	if err := s.surveySegments(); err != nil {
		return err
	}
	it, err := s.db.NewIter(&rowBounds)
	if err != nil {
		return err
	}
	for _, shape := range s.options.Shapes {
		past := shape.Space | pastBit
		s.hasPast[shape.Space].Store(s.folded[past].Load() || it.SeekGE([]byte{past}) && it.Key()[0] == past)
	}
	return s.damage.explain(it.Close())
}
