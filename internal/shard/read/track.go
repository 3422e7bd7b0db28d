package read

import (
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// maxTracked bounds the spans that a session remembers in one space. Beyond it, neighbours are joined.
const maxTracked = 1 << 14

// Track makes a session that has read nothing remember what it reads.
func (s *Session) Track() { s.tracks = true }

// track needs mu.
func (s *Session) track(sets []region.Set) {
	if !s.tracks {
		return
	}
	for _, set := range sets {
		if len(set.Spans) > 0 {
			s.asked = AddKeys(s.asked, set)
		}
	}
}

// AddKeys adds a set to some that are each of another space. What it returns may have more keys than both, and spans in no order.
func AddKeys(sets []region.Set, more region.Set) []region.Set {
	i := slices.IndexFunc(sets, func(set region.Set) bool { return set.Space() == more.Space() })
	if i < 0 {
		return append(sets, region.Set{Spans: slices.Clone(more.Spans), Box: more.Box})
	}
	set := &sets[i]
	set.Spans, set.Box = append(set.Spans, more.Spans...), nil
	if len(set.Spans) > 2*maxTracked {
		set.Spans = region.Union(set.Spans).Coarsen(maxTracked)
	}
	return sets
}

// Tracked returns a set for each space that the session has read. Together they have every key that it has asked for.
func (s *Session) Tracked() []region.Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	sets := slices.Clone(s.asked)
	for i := range sets {
		sets[i].Spans = region.Union(slices.Clone(sets[i].Spans)).Coarsen(maxTracked)
	}
	return sets
}

// heldSessions are those whose snapshots must outlast the time for which every version is kept.
type heldSessions struct {
	mu  sync.Mutex
	all map[*Session]int
}

// Hold asks that the snapshot be kept from collection, until release is called.
func (s *Session) Hold() (release func()) {
	held := &s.reader.held
	held.mu.Lock()
	defer held.mu.Unlock()
	if held.all == nil {
		held.all = map[*Session]int{}
	}
	held.all[s]++
	return sync.OnceFunc(func() {
		held.mu.Lock()
		defer held.mu.Unlock()
		held.all[s]--
		if held.all[s] == 0 {
			delete(held.all, s)
		}
	})
}

// OldestHeld returns the lowest stamp of the snapshots that are held, or 0.
func (rd *Reader) OldestHeld() (oldest uint64) {
	rd.held.mu.Lock()
	defer rd.held.mu.Unlock()
	for s := range rd.held.all {
		if stamp := s.Stamp(); stamp != 0 && (oldest == 0 || stamp < oldest) {
			oldest = stamp
		}
	}
	return oldest
}
