package history

import (
	"fmt"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// state is the naive store on which commits are replayed.
type state struct {
	quads   []rdf.Quad
	present map[rdf.Quad]bool
	// open are the quads that writes of level 1 may have left either way. The first read or commit of one settles it.
	open map[rdf.Quad]bool
	// last has the commit that has last written a quad.
	last map[rdf.Quad]*Write
}

func (h *History) firstState() *state {
	s := &state{quads: h.ordered, present: map[rdf.Quad]bool{}, open: map[rdf.Quad]bool{}, last: map[rdf.Quad]*Write{}}
	for _, w := range h.writes {
		for q, isPut := range w.puts {
			if h.FromLevelOne && isPut && w.stamp() == 0 && !w.refused {
				s.open[q] = true
			}
		}
	}
	return s
}

func (s *state) commit(w *Write) error {
	if err := s.compare(w.looks); err != nil {
		return fmt.Errorf("%v has committed on what was no longer so: %w", w, err)
	}
	want, known := source.Committed{ID: w.stamp()}, true
	for q, isPut := range w.puts {
		switch {
		case s.open[q]:
			known = false
		case isPut && !s.present[q]:
			want.Added++
		case !isPut && s.present[q]:
			want.Removed++
		}
		s.present[q], s.open[q], s.last[q] = isPut, false, w
	}
	if known && (w.noted != want && !w.uncounted || w.told.ID != 0 && w.told != want) {
		return fmt.Errorf("%v has done %+v, but its client heard %+v, and its note says %+v", w, want, w.told, w.noted)
	}
	return nil
}

func (s *state) compare(looks []Look) error {
	for _, l := range looks {
		compare := s.compareQuads
		if l.Counted {
			compare = s.compareCount
		}
		if err := compare(l); err != nil {
			return fmt.Errorf("the answer to %.60v %.60v %w", l.Request.Triples, l.Request.Objects, err)
		}
	}
	return nil
}

func (s *state) compareQuads(l Look) error {
	found, selected := map[rdf.Quad]bool{}, 0
	for _, q := range l.Quads {
		found[q] = true
	}
	for _, q := range s.quads {
		if !l.selects(q) {
			continue
		}
		if s.open[q] {
			s.present[q], s.open[q] = found[q], false
		}
		if found[q] != s.present[q] {
			return fmt.Errorf("has present=%v for %.120s, last written by %v", found[q], q, s.last[q])
		}
		if found[q] {
			selected++
		}
	}
	if selected != len(l.Quads) {
		return fmt.Errorf("has %d repeated or false quads", len(l.Quads)-selected)
	}
	return nil
}

func (s *state) compareCount(l Look) error {
	var sure, open int64
	for _, q := range s.quads {
		switch {
		case !l.selects(q):
		case s.open[q]:
			open++
		case s.present[q]:
			sure++
		}
	}
	if l.Count < sure || l.Count > sure+open {
		return fmt.Errorf("counts %d quads, want %d to %d", l.Count, sure, sure+open)
	}
	return nil
}
