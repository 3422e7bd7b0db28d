package store

import (
	"math"
	"sync/atomic"
	"time"
)

const (
	// maxLayers is how many overlapping tables may wait in level 0 before changes wait for compactions.
	maxLayers = 48
	// lagPause is how long a change waits before it looks again.
	lagPause = 2 * time.Millisecond
)

// backlog holds changes back while compactions lag. Pebble's L0StopWritesThreshold knows
// nothing of a limit, and its wait never ends once damage has stopped the compactions.
type backlog struct {
	// grown counts the flushes and ingestions, and judged those after which changes could go on.
	grown, judged atomic.Int64
}

// admit waits until the store can take a change, or is damaged.
func (s *Store) admit() error {
	if grown := s.backlog.grown.Load(); grown != s.backlog.judged.Load() {
		for s.Damage() == nil && s.lagging() {
			time.Sleep(lagPause)
		}
		if s.options.Limit > 0 {
			s.awaitDeletions()
		}
		s.backlog.judged.Store(grown)
	}
	return s.Damage()
}

// lagging is true only while a compaction is under way. What lies above the
// lowest level may replace what is in it, and until then both take room.
func (s *Store) lagging() bool {
	m, above := s.db.Metrics(), int64(0)
	for _, level := range m.Levels[:len(m.Levels)-1] {
		above += level.TablesSize
	}
	return m.Compact.NumInProgress > 0 && (m.Levels[0].Sublevels >= maxLayers || above > s.options.share(8, 1<<20, math.MaxInt64))
}
