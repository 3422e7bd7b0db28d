package graph

import (
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/source"
)

// ReadStale is Read from whichever copies can be reached, unchecked. gaps counts
// the places where none could, and so the answer is incomplete.
func (s Store) ReadStale(gaps *atomic.Int64) source.Source {
	return &reader{Store: s, session: s.Shards.NewStaleSession(gaps)}
}
