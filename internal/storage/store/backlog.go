package store

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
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

// scheduler runs one compaction at a time, and none in a damaged store, where Pebble would retry the same one for ever.
type scheduler struct {
	pebble.CompactionScheduler
	damage *latch
}

func newScheduler(damage *latch) scheduler {
	// The default wakes ten times a second, only to see whether more compactions may run at once.
	return scheduler{pebble.NewConcurrencyLimitSchedulerWithNoPeriodicGrantingForTest(), damage}
}

func (s scheduler) Register(goroutines int, db pebble.DBForCompaction) {
	s.CompactionScheduler.Register(goroutines, scheduled{db, s.damage})
}

type scheduled struct {
	pebble.DBForCompaction
	damage *latch
}

func (s scheduled) GetAllowedWithoutPermission() int {
	if s.damage.err() != nil {
		return 0
	}
	return 1
}
