package graph

import (
	"github.com/triplemesh/triplemesh/internal/source"
)

// ReadStale is Read from whichever copies can be reached, unchecked. gaps counts
// how that falls short.
func (s Store) ReadStale(gaps *source.Gaps) source.Source {
	s.Statistics = nil
	return &reader{Store: s, session: s.Shards.NewStaleSession(gaps)}
}
