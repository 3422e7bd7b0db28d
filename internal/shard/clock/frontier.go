package clock

import (
	"encoding/binary"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	frontierRecord = "frontier"
	// reserveAhead is how far beyond a promise the record goes, so that most promises need no sync. A crash moves the frontier on by up to this.
	reserveAhead = 1 << 22
)

func (c *Clock) loadFrontier() error {
	value, err := c.store.Record(frontierRecord)
	if len(value) != 8 {
		return err
	}
	c.reserved = binary.BigEndian.Uint64(value)
	c.promised.Store(c.reserved)
	return c.HearFrontier(c.reserved)
}

// Frontier returns the highest stamp at which the node knows of a commit or a read. It is 0 until it knows that commits have snapshots.
func (c *Clock) Frontier() uint64 { return c.frontier.Load() }

// HearFrontier moves the frontier, and the clock with it, up to another node's.
func (c *Clock) HearFrontier(stamp uint64) error {
	if err := c.Hear(stamp, MaxLead); err != nil {
		return err
	}
	raise(&c.frontier, stamp)
	return nil
}

// Promise moves the frontier up to a stamp for good. It calls sync if that takes a change on disk.
func (c *Clock) Promise(stamp uint64, sync func() error) error {
	if err := c.HearFrontier(stamp); err != nil || stamp <= c.promised.Load() {
		return err
	}
	reserved, err := c.Reserve(stamp)
	if err == nil {
		err = sync()
	}
	if err == nil {
		raise(&c.promised, reserved)
	}
	return err
}

// Reserve is Promise for a caller that syncs anyway. It returns the frontier on record.
func (c *Clock) Reserve(stamp uint64) (reserved uint64, err error) {
	if err := c.HearFrontier(stamp); err != nil {
		return 0, err
	}
	c.saving.Lock()
	defer c.saving.Unlock()
	if stamp > c.reserved {
		err = c.recordFrontier(stamp + reserveAhead)
	}
	return c.reserved, err
}

// SaveAll makes the store's next sync keep both the clock and the frontier at or above what they are now.
func (c *Clock) SaveAll() error {
	if _, err := c.Reserve(c.Frontier()); err != nil {
		return err
	}
	return c.Save(c.Highest())
}

// Rest records the frontier as it is, so that the next start does not move it. Call it last, once the node has stopped.
func (c *Clock) Rest() error {
	c.saving.Lock()
	defer c.saving.Unlock()
	if c.reserved == 0 {
		return nil
	}
	return c.recordFrontier(c.Frontier())
}

func (c *Clock) recordFrontier(stamp uint64) error {
	err := c.store.SetRecords(store.Record{Name: frontierRecord, Value: binary.BigEndian.AppendUint64(nil, stamp)})
	if err == nil {
		c.reserved = stamp
	}
	return err
}
