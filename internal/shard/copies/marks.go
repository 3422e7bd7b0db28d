package copies

import (
	"errors"
	"math"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Marks say how far a copy has come in collecting tombstones and superseded versions. Its clock is at its fence, and it takes
// nothing but commits below that. It may have dropped what ended below its floor. Neither ever falls, and successors inherit both.
//
// A copy that joins two shards has the higher of their floors, which a write under way in the other may still be below.
// So it drops only what ended below Collectable, which starts at the lower.
type Marks struct{ Fence, Floor, Collectable uint64 }

func (m Marks) raised(to Marks) Marks {
	floor := max(m.Floor, to.Floor, to.Collectable)
	return Marks{max(m.Fence, to.Fence, floor), floor, max(m.Collectable, to.Collectable)}
}

// collectable is the floor itself at level 1, where no fence passes any unfinished write.
func (m Marks) collectable() uint64 {
	if m.Floor < store.Era {
		return m.Floor
	}
	return m.Collectable
}

func (m Marks) isBelow(v store.Version) bool { return v.Stamp()&^logkey.ClosedBit < m.collectable() }

func (m Marks) expired(v store.Version) bool { return !v.Live() && m.isBelow(v) }

// MarksOf returns a copy's marks.
func (t *Table) MarksOf(c *Copy) Marks {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Marks{c.marks.Fence, c.marks.Floor, c.marks.collectable()}
}

// InheritIntents gives a pending copy those of a copy that it is about to merge.
func (t *Table) InheritIntents(c *Copy, from *protocol.Answer) error {
	if len(from.Intents) == 0 {
		return nil
	}
	lock := t.acquire(forChange, c)
	defer t.release(lock)
	if c.standing != meta.Pending {
		return nil
	}
	return t.Intents.Inherit(c.Shard, from.Intents)
}

// Inherit raises a pending copy's marks.
func (t *Table) Inherit(c *Copy, to Marks) {
	lock := t.acquire(forChange, c)
	defer t.release(lock)
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.standing == meta.Pending {
		c.marks = c.marks.raised(to)
	}
}

// WantsFence reports whether a copy has tombstones, and its fence is below the given one.
func (t *Table) WantsFence(c *Copy, fence uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return c.tally != nil && c.tally.Dead > 0 && c.marks.Fence < fence
}

// Raise moves the marks of the copies that are still live, durably before anyone hears of it.
func (t *Table) Raise(copies []*Copy, to []Marks) error {
	copies, to = t.rising(copies, to)
	lock := t.acquire(forChange, copies...)
	defer t.release(lock)
	var records []store.Record
	var fence uint64
	for i, c := range copies {
		if c.standing != meta.Live || c.outdated {
			to[i] = c.marks
			continue
		}
		to[i] = c.marks.raised(to[i])
		records, fence = append(records, c.asRecord(true, c.vote, to[i])), max(fence, to[i].Fence)
	}
	if len(records) == 0 {
		return nil
	}
	// Writers take their stamps above the holders' clocks, and so above the fences.
	if err := errors.Join(t.clock.Save(fence-1), t.guard.Persist(records...)); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, c := range copies {
		c.marks = to[i]
	}
	return nil
}

// rising leaves out the copies whose marks are high enough already, so that Raise need not lock them.
func (t *Table) rising(all []*Copy, wanted []Marks) (copies []*Copy, to []Marks) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, c := range all {
		if c.marks.raised(wanted[i]) != c.marks {
			copies, to = append(copies, c), append(to, wanted[i])
		}
	}
	return copies, to
}

// DropTombstones removes the tombstones and superseded versions that a copy may collect, and returns how many. It leaves them while another
// copy shares the keys, since that one may still need them.
func (t *Table) DropTombstones(c *Copy) (gone uint64, err error) {
	lock := t.acquire(forScan, c)
	defer t.release(lock)
	if c.standing != meta.Live || c.outdated || len(c.overlaps) > 0 || c.tally == nil || c.tally.Dead == 0 || c.collected == c.marks.collectable() {
		return 0, nil
	}
	var change store.Tally
	err = t.deleteFrom(c, func(set region.Set) error {
		collected, err := t.store.Collect(set, c.marks.expired)
		if err == nil {
			change = change.Plus(collected)
		}
		return err
	})
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil {
		c.collected = c.marks.collectable()
	}
	c.counted(c.tally.Plus(change))
	return -change.Dead, err
}

// CollectedBelow returns a stamp below which the live copies in some spaces have dropped all their tombstones and
// superseded versions. It is math.MaxUint64 if they have none.
func (t *Table) CollectedBelow(spaces []byte) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	lowest := uint64(math.MaxUint64)
	for _, c := range t.copies {
		if c.standing == meta.Live && slices.Contains(spaces, meta.Space(c.Shard)) && (c.tally == nil || c.tally.Dead > 0) {
			lowest = min(lowest, c.collected)
		}
	}
	return lowest
}
