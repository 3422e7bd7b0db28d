package selection

import (
	"bytes"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// A read that merges graphs gives each triple once. In Atlas a triple's quads lie together, so a holder takes the first
// and never ends a page among the rest. Only where two shards part them does the reader have to drop a repeat.

// MayRepeatWeight marks a row whose triple another shard may send too.
const MayRepeatWeight = 0

// merger picks the first quad of each triple in one part. A triple is a key less its graph.
type merger struct {
	part region.Span
	last []byte
	// parted says that the part starts or ends among the last triple's keys.
	parted bool
}

func (m *merger) start(part region.Span) { m.part, m.last = part, m.last[:0] }

func (m *merger) isNew(triple []byte) bool {
	if bytes.Equal(triple, m.last) {
		return false
	}
	m.last, m.parted = append(m.last[:0], triple...), liesAmong(m.part.Lo, triple) || liesAmong(m.part.Hi, triple)
	return true
}

// mayRepeat reports whether another part may also have the last triple. m may be nil.
func (m *merger) mayRepeat() bool { return m != nil && m.parted }

// liesAmong reports whether some keys of a triple may lie below a bound, and others not.
func liesAmong(bound, triple []byte) bool {
	return len(bound) > len(triple) && bytes.HasPrefix(bound, triple)
}

// repeatsNoTriple reports whether each of a shard's selected quads is sure to be the only one of its triple.
func (s *selector) repeatsNoTriple() (sure bool) {
	if whole := s.part.Spans.Hull(); !s.part.Whole || quadkey.PartsTriple(whole.Lo) || quadkey.PartsTriple(whole.Hi) {
		return false
	}
	named, marks := namedQuads(s.part.Tally)
	if named == 0 || s.unnamed && s.part.Tally.Bare > 0 {
		return named == 0
	}
	s.part.Peek(s.part.Spans[0], func(e store.Entry) bool {
		row := s.decode(e, false)
		sure = row != nil && named*quadkey.GraphMark(row[source.Graph]) == marks
		return false
	})
	return sure
}
