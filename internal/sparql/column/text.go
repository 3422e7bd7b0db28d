package column

import (
	"strings"

	"github.com/triplemesh/triplemesh/rdf"
)

// Chunks of text start small, for small queries, and grow to a size that wastes little.
const firstChunk, largestChunk = 256, 64 << 10

// textStore copies terms. A term that is cut from a larger text keeps all of it in memory, and a copy does not.
type textStore struct {
	chunk *strings.Builder
	bytes int64
}

func (s *textStore) copyOf(term rdf.Term) rdf.Term {
	if len(term) > largestChunk/8 {
		s.bytes += int64(len(term))
		return rdf.Term(strings.Clone(string(term)))
	}
	if s.chunk == nil || s.chunk.Cap()-s.chunk.Len() < len(term) {
		s.chunk = new(strings.Builder)
		s.chunk.Grow(max(len(term), int(min(max(s.bytes, firstChunk), largestChunk))))
		s.bytes += int64(s.chunk.Cap())
	}
	start := s.chunk.Len()
	s.chunk.WriteString(string(term))
	return rdf.Term(s.chunk.String()[start:])
}
