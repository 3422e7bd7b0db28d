package store

import (
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// maxLayers is how many overlapping tables may wait in level 0 before changes wait for compactions.
const maxLayers = 48

// backlog does the work of Pebble's L0StopWritesThreshold, whose wait never ends once damage has stopped the compactions.
type backlog struct {
	// layers is at least the depth of level 0: each flush or ingestion adds one.
	layers    atomic.Int64
	compacted chan struct{}
	waiting   sync.Mutex
}

func (b *backlog) noteCompaction() {
	select {
	case b.compacted <- struct{}{}:
	default:
	}
}

// admit waits until the store can take a change, or is damaged.
func (s *Store) admit() error {
	b := &s.backlog
	if b.layers.Load() < maxLayers {
		return s.Damage()
	}
	b.waiting.Lock()
	defer b.waiting.Unlock()
	for s.Damage() == nil {
		counted := b.layers.Load()
		depth := int64(s.db.Metrics().Levels[0].Sublevels)
		if b.layers.Add(depth - counted); depth < maxLayers {
			break
		}
		select {
		case <-b.compacted:
		case <-s.damage.sound.Done():
		}
	}
	return s.Damage()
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
