package copies

import (
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Marks say how far a copy has come in collecting tombstones. It takes no write stamped below its fence,
// and may have dropped the tombstones below its floor. Neither ever falls, and successors inherit both.
type Marks struct{ Fence, Floor uint64 }

func (m Marks) raised(fence, floor uint64) Marks {
	return Marks{max(m.Fence, fence, floor), max(m.Floor, floor)}
}

func (m Marks) expired(v store.Version) bool {
	return !v.Live() && v.Stamp()&^logkey.ClosedBit < m.Floor
}

// MarksOf returns a copy's marks.
func (t *Table) MarksOf(c *Copy) Marks {
	t.mu.Lock()
	defer t.mu.Unlock()
	return c.marks
}

// Inherit raises a pending copy's marks to those of a copy that it has merged.
func (t *Table) Inherit(c *Copy, from *protocol.Answer) {
	lock := t.acquire(forChange, c)
	defer t.release(lock)
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.standing == meta.Pending {
		c.marks = c.marks.raised(from.Fence, from.Floor)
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
		to[i] = c.marks.raised(to[i].Fence, to[i].Floor)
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
		if c.marks.raised(wanted[i].Fence, wanted[i].Floor) != c.marks {
			copies, to = append(copies, c), append(to, wanted[i])
		}
	}
	return copies, to
}

// DropTombstones removes the tombstones below a copy's floor, and returns how many. It leaves them while another
// copy shares the keys, since that one may still need them.
func (t *Table) DropTombstones(c *Copy) (gone uint64, err error) {
	lock := t.acquire(forScan, c)
	defer t.release(lock)
	if c.standing != meta.Live || c.outdated || len(c.overlaps) > 0 || c.tally == nil || c.tally.Dead == 0 || c.collected == c.marks.Floor {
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
		c.collected = c.marks.Floor
	}
	c.counted(c.tally.Plus(change))
	return -change.Dead, err
}
