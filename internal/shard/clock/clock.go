// Package clock is a node's hybrid logical clock, from which writes take their stamps.
//
// A reading follows the wall clock, in microseconds since 1970 and from level 2 on with store.Era added. It is always above every stamp that the node
// has heard of, and every reply to a call carries the holder's reading. So a writer that has heard from a majority
// of a shard stamps its write above every write that the shard has acknowledged, however wrong the wall clocks are.
//
// The clock also keeps the node's frontier, which is the stamp that it reads at (frontier.go), and the latest edition of the charter that it has heard of (edition.go).
//
// Its invariants:
//
//   - The clock is never below the frontier, and after a restart the frontier is at or above every stamp promised.
//   - The clock never falls during a run, and after a restart it is at or above every stamp saved and synced.
//   - A reading that is too far ahead fails the call that brought it. It is never just ignored.
package clock

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

const (
	// Record names the store's record of the highest stamp saved.
	Record = "clock"

	day = 24 * 60 * 60 * 1_000_000
	// MaxLead bounds the readings that come with stored entries. They must be taken however wrong the
	// clock was that stamped them, so the bound only keeps stamps far from the bit that closes registers.
	MaxLead = 10_000 * 365 * day
	// MaxNudge bounds how far a call can move the clock just by asking.
	MaxNudge = day
	// maxLeap is how far the clock follows the wall clock when that jumps ahead during a run.
	maxLeap = 24 * time.Hour
)

// Clock is safe for concurrent use.
type Clock struct {
	*local.Env
	store *store.Store
	// began is when the node started.
	began   time.Time
	highest atomic.Uint64

	// saving orders changes to the record, so that it never falls, and guards saved, which is its value.
	saving sync.Mutex
	saved  uint64

	frontier atomic.Uint64
	// reserved is the frontier on record, which saving guards, and promised is as much of it as has been synced.
	reserved uint64
	promised atomic.Uint64
	edition  atomic.Uint64
}

// New returns a clock that saves its readings in a store. Load it before use.
func New(env *local.Env, s *store.Store) *Clock {
	return &Clock{Env: env, store: s, began: env.Runtime.Now()}
}

// Load moves the clock up to the reading last saved.
func (c *Clock) Load() error {
	value, err := c.store.Record(Record)
	// A reading out of bounds can only be one that an older program was told.
	if len(value) == 8 && c.Hear(binary.BigEndian.Uint64(value), MaxLead) == nil {
		c.saved = binary.BigEndian.Uint64(value)
	}
	return errors.Join(err, c.loadFrontier(), c.loadEdition())
}

// StampAt returns the stamp of a time on the wall clock.
func StampAt(t time.Time) uint64 { return uint64(max(t.UnixMicro(), 1)) }

// Highest returns the highest stamp given out or heard of.
func (c *Clock) Highest() uint64 { return c.highest.Load() }

// InEra reports whether the node has heard that writes of level 1 have ended.
func (c *Clock) InEra() bool { return c.Highest() >= store.Era }

// Ago returns about what the clock read some time ago.
func (c *Clock) Ago(d time.Duration) uint64 {
	if c.InEra() {
		return c.Highest() - uint64(d.Microseconds())
	}
	return StampAt(c.Runtime.Now().Add(-d))
}

func (c *Clock) observe(stamp uint64) { raise(&c.highest, stamp) }

func raise(reading *atomic.Uint64, to uint64) {
	for {
		old := reading.Load()
		if to <= old || reading.CompareAndSwap(old, to) {
			return
		}
	}
}

// Next returns a new stamp, above all that the clock has given out or heard of.
func (c *Clock) Next() uint64 {
	now := c.Runtime.Now()
	// The difference of two readings comes from the monotonic clock, which does not jump.
	wall := min(StampAt(now), StampAt(c.began.Add(now.Sub(c.began)+maxLeap)))
	if c.InEra() {
		wall += store.Era
	}
	c.observe(wall)
	return c.highest.Add(1)
}

// Above returns a new stamp that is above the given one, if that is a stamp at all.
func (c *Clock) Above(stamp uint64) uint64 {
	_ = c.Hear(stamp, MaxLead) // no holder takes a stamp beyond the bound, so there is none to beat
	return c.Next()
}

// Hear moves the clock up to another node's reading, unless that leads the wall clock by more than the
// given microseconds. Then it fails: a stamp that ignored the reading could lose to an earlier write.
func (c *Clock) Hear(reading, lead uint64) error {
	if reading <= c.highest.Load() {
		return nil
	}
	now := StampAt(c.Runtime.Now())
	if reading > now+MaxLead || reading > max(now, c.highest.Load())+lead {
		return c.tooFarAhead(reading, now)
	}
	c.observe(reading)
	return nil
}

// Check says why a stamp, which is not to move the clock, is too far ahead to be one.
func (c *Clock) Check(stamp uint64) error {
	if now := StampAt(c.Runtime.Now()); stamp > now+MaxLead {
		return c.tooFarAhead(stamp, now)
	}
	return nil
}

func (c *Clock) tooFarAhead(reading, now uint64) error {
	return fmt.Errorf("the clock reading %d is %d days ahead of the clock at %s", reading, (reading-now)/day, c.Peer)
}

// Save makes the store's next sync keep the clock at or above stamp through restarts.
func (c *Clock) Save(stamp uint64) error {
	c.saving.Lock()
	defer c.saving.Unlock()
	if stamp <= c.saved {
		return nil
	}
	c.observe(stamp)
	if err := c.store.SetRecords(store.Record{Name: Record, Value: binary.BigEndian.AppendUint64(nil, stamp)}); err != nil {
		return err
	}
	c.saved = stamp
	return nil
}
