package shard

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	clockRecord = "clock"

	day = 24 * 60 * 60 * 1_000_000
	// maxLead bounds the readings that come with stored entries. They must be taken however wrong the
	// clock was that stamped them, so the bound only keeps stamps far from closedBit.
	maxLead = 10_000 * 365 * day
	// maxNudge bounds how far a call can move the clock just by asking.
	maxNudge = day
	// maxLeap is how far the clock follows the wall clock when that jumps ahead during a run.
	maxLeap = 24 * time.Hour
)

// clock is a hybrid clock: microseconds since 1970, but always above every stamp seen.
type clock struct {
	highest atomic.Uint64
	// saved is the reading last written to the store. Node.writing guards it.
	saved uint64
	// began is when the node started.
	began time.Time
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
	// The difference of two readings comes from the monotonic clock, which does not jump.
	c.observe(min(stampAt(now), stampAt(c.began.Add(now.Sub(c.began)+maxLeap))))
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

func (n *Node) loadClock() error {
	n.clock.began = n.Runtime.Now()
	value, err := n.Store.Record(clockRecord)
	// A reading out of bounds can only be one that an older program was told.
	if len(value) == 8 && n.hearClock(binary.BigEndian.Uint64(value), maxLead) == nil {
		n.clock.saved = binary.BigEndian.Uint64(value)
	}
	return err
}

// hearClock moves the clock up to another node's reading, unless that leads the wall clock by more than the
// given microseconds. Then it fails: a stamp that ignored the reading could lose to an earlier write.
func (n *Node) hearClock(reading, lead uint64) error {
	if reading <= n.clock.highest.Load() {
		return nil
	}
	now := stampAt(n.Runtime.Now())
	if reading > now+maxLead || reading > max(now, n.clock.highest.Load())+lead {
		return fmt.Errorf("the clock reading %d is %d days ahead of the clock at %s", reading, (reading-now)/day, n.Peer)
	}
	n.clock.observe(reading)
	return nil
}
