package copies

import (
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// merge stores a batch of entries for each copy. It needs their lock.
func (t *Table) merge(copies []*Copy, batches [][]byte, stamp uint64) error {
	if err := t.clock.Save(stamp); err != nil {
		return err
	}
	t.mu.Lock()
	for _, c := range copies {
		c.merging = true
	}
	t.mu.Unlock()
	changes, err := t.store.Merge(batches)
	t.merges.Add(1)
	if err != nil {
		return err
	}
	now := t.Runtime.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, c := range copies {
		if c.tally != nil && changes[i] != (store.Tally{}) {
			c.leave(now)
			c.counted(c.tally.Plus(changes[i]))
		}
		c.merging = false
		c.noteLogged(batches[i])
		// The stamp is the last of a write's commits, and the floor may lie among them.
		if stamp < c.collected+logkey.Slots && changes[i].Dead != 0 {
			c.collected = 0 // it may have taken an old tombstone
		}
	}
	return nil
}

// syncMerged makes every merge so far durable. Others drop tombstones on the
// word of a tally, so a crash must not take back what one has shown.
func (t *Table) syncMerged() error {
	merges := t.merges.Load()
	if t.synced.Load() == merges {
		return nil
	}
	if err := t.guard.Sync(); err != nil {
		return err
	}
	t.synced.Store(merges)
	return nil
}

// Merges returns how many merges this run has made.
func (t *Table) Merges() uint64 { return t.merges.Load() }
