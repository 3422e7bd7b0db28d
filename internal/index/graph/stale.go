package graph

import (
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// ReadStale is Read from whichever copies can be reached, unchecked. gaps counts
// how that falls short.
func (s Store) ReadStale(gaps *readstats.Gaps) source.Source {
	s.Statistics = nil
	return &reader{Store: s, session: s.Shards.NewStaleSession(gaps)}
}
