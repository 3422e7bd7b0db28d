package shard

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/store"
)

const clockRecord = "clock"

// clock is a hybrid clock: microseconds since 1970, but always above every stamp seen.
type clock struct {
	highest atomic.Uint64
	// saved is the reading last written to the store. Node.writing guards it.
	saved uint64
}

func stampAt(t time.Time) uint64 { return uint64(max(t.UnixMicro(), 1)) }

func (c *clock) observe(stamp uint64) {
	for {
		old := c.highest.Load()
		if stamp <= old || c.highest.CompareAndSwap(old, stamp) {
			return
		}
	}
}

func (c *clock) next(now time.Time) uint64 {
	c.observe(stampAt(now))
	return c.highest.Add(1)
}

// save makes the next Sync keep the clock at or above stamp through restarts.
func (c *clock) save(s *store.Store, stamp uint64) error {
	if stamp <= c.saved {
		return nil
	}
	c.observe(stamp)
	if err := s.SetRecords(store.Record{Name: clockRecord, Value: binary.BigEndian.AppendUint64(nil, stamp)}); err != nil {
		return err
	}
	c.saved = stamp
	return nil
}

func (c *clock) load(s *store.Store) error {
	value, err := s.Record(clockRecord)
	if len(value) == 8 {
		c.saved = binary.BigEndian.Uint64(value)
		c.observe(c.saved)
	}
	return err
}
