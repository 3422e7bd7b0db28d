package store

import (
	"bytes"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// claims keeps those who rewrite or delete a stretch of keys apart from everyone else who changes them. Readers need none.
// Claims are granted in the order in which they were made, so none starves.
type claims struct {
	mu   sync.Mutex
	open []*claim
}

// claim is to some spans. Those of a claim that only writes rows may overlap others of its kind.
type claim struct {
	spans    []region.Span
	onlyRows bool
	// released is made once somebody waits for it.
	released chan struct{}
}

func (c *claim) excludes(other *claim) bool {
	if c.onlyRows && other.onlyRows {
		return false
	}
	return slices.ContainsFunc(c.spans, func(span region.Span) bool {
		return slices.ContainsFunc(other.spans, func(o region.Span) bool { return !span.Intersect(o).Empty() })
	})
}

func (cs *claims) take(c *claim) {
	var rivals []chan struct{}
	cs.mu.Lock()
	for _, earlier := range cs.open {
		if !c.excludes(earlier) {
			continue
		}
		if earlier.released == nil {
			earlier.released = make(chan struct{})
		}
		rivals = append(rivals, earlier.released)
	}
	cs.open = append(cs.open, c)
	cs.mu.Unlock()
	for _, released := range rivals {
		<-released
	}
}

func (cs *claims) release(c *claim) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.open = slices.DeleteFunc(cs.open, func(other *claim) bool { return other == c })
	if c.released != nil {
		close(c.released)
	}
}

// claimSegments claims some spans, and all the keys of the segments that reach into them.
func (s *Store) claimSegments(spans []region.Span) (*claim, error) {
	var held *claim
	for {
		wider, err := s.widen(spans)
		if err == nil && held != nil && slices.EqualFunc(held.spans, wider, region.Span.Covers) {
			return held, nil
		}
		// Other segments may have been made while it waited.
		if held != nil {
			s.claims.release(held)
		}
		if err != nil {
			return nil, err
		}
		held = &claim{spans: wider}
		s.claims.take(held)
	}
}

// widen moves the ends of spans outwards until they cut no segment.
func (s *Store) widen(spans []region.Span) ([]region.Span, error) {
	v, err := s.View()
	if err != nil {
		return nil, err
	}
	wider, d := slices.Clone(spans), &v.segments.directory
	for i, span := range spans {
		if span.Empty() || !s.mayHaveSegments(span.Lo, span.Hi) {
			continue
		}
		if d.seek(span.Lo) && bytes.Compare(d.first, span.Lo) < 0 {
			wider[i].Lo = bytes.Clone(d.first)
		}
		if d.seek(span.Hi) && bytes.Compare(d.first, span.Hi) < 0 {
			wider[i].Hi = after(d.last)
		}
	}
	return wider, v.Close()
}
