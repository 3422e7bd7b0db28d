// Package copies keeps a holder's copies of shards, and makes every change to their entries in its store.
//
// A copy is a shard's keys in the store, a record of its state, and a tally of its entries, whose digest lets holders
// compare copies without reading them. It passes through these standings, each change being stored before anyone hears of it:
//
//	Adopt         GoLive       Adopt          Drop
//	  ──► Pending ──────► Live ─────► Sealed ─────► Dropped
//
// A staged copy is made ahead of a decision, only to bring the entries in early. It never answers for its shard.
//
// Entries are stored by key and not by shard. Copies that overlap, such as a sealed shard and its successors,
// therefore share their entries, and a split at one holder moves nothing.
//
// The package makes no calls. Others decide when a copy may go live, drop tombstones or go; it does so safely.
//
// Its invariants:
//
//   - A copy takes writes and votes only while it is live and no later shard here shares its keys.
//   - Entries merge by version, so a merge may be repeated or reordered.
//   - Changes to copies that share keys are made one at a time. Others do not wait for each other.
//   - Dropping a copy erases only the keys that no other copy has.
//   - The tally in the answer to a probe describes entries that are durable.
//   - A copy's fence and floor never fall.
//   - The note that a shard has ended is never forgotten, so a late message cannot make its copy anew.
package copies

import (
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Table is all the copies in one store. It is safe for concurrent use.
type Table struct {
	*local.Env
	// Intents are those of the copies. They are changed under a copy's lock.
	Intents *intent.Table

	store *store.Store
	clock *clock.Clock
	guard *fitness.Guard

	// The locks, in the order in which they are taken: reshaping, the lock on some copies (lock.go), mu.

	// reshaping orders the changes to which copies there are and which have ended, and to the stored decisions. No merge takes it.
	reshaping sync.Mutex
	// mu guards the fields below and those of each Copy, and is never held while the store works.
	// Changing one of the next four also takes reshaping, so either will do for reading them.
	mu      sync.Mutex
	copies  map[uint64]*Copy
	staged  map[uint64]*Copy
	bySpace [256][]extent
	// byID has the copies, staged ones too, in the order of their IDs. A node may have a hundred thousand, and lists them often.
	byID []listed
	// waiting are the locks on copies that have not been granted, oldest first, and passes counts the looks at them.
	waiting []*copyLock
	passes  uint64
	// lastBulk is when a large delivery last arrived.
	lastBulk time.Time

	counted atomic.Bool
	movedIn atomic.Uint64
	// merges counts those made, and synced is how many of them are known to be durable.
	merges, synced atomic.Uint64
}

// New returns an empty Table. Load it before use.
func New(env *local.Env, store *store.Store, clock *clock.Clock, guard *fitness.Guard) *Table {
	return &Table{
		Env: env, Intents: intent.New(env, store, clock), store: store, clock: clock, guard: guard,
		copies: map[uint64]*Copy{}, staged: map[uint64]*Copy{},
	}
}

// listed is a copy with what is needed to pass it over without following a pointer.
type listed struct {
	id    uint64
	space byte
	copy  *Copy
}

func compareIDs(l listed, id uint64) int { return cmp.Compare(l.id, id) }

// extent is a copy with the first bytes of its bounds, which rule out most overlaps at once.
type extent struct {
	lo, hi uint64
	copy   *Copy
}

func extentOf(c *Copy) extent { return extent{head(c.Shard.Region.Lo), head(c.Shard.Region.Hi), c} }

// overlapping returns the copies, staged ones too, that may share keys with some shards. One may come several times.
// It needs reshaping or mu.
func (t *Table) overlapping(shards ...*protocol.Shard) (found []*Copy) {
	for _, s := range shards {
		lo, hi := head(s.Region.Lo), head(s.Region.Hi)
		for _, e := range t.bySpace[meta.Space(s)] {
			if e.lo <= hi && lo <= e.hi && region.Overlap(s.Region, e.copy.Shard.Region) {
				found = append(found, e.copy)
			}
		}
	}
	return found
}

// add needs reshaping, mu, and the lock on every copy that overlaps the new one.
func (t *Table) add(to map[uint64]*Copy, c *Copy) {
	c.since, c.overlaps = t.Runtime.Now(), t.overlapping(c.Shard)
	for _, other := range c.overlaps {
		other.overlaps = append(other.overlaps, c)
		c.outdated = c.outdated || other.Shard.Generation > c.Shard.Generation
		other.outdated = other.outdated || c.Shard.Generation > other.Shard.Generation
	}
	row := &t.bySpace[meta.Space(c.Shard)]
	to[c.Shard.Id], *row = c, append(*row, extentOf(c))
	at, _ := slices.BinarySearchFunc(t.byID, c.Shard.Id, compareIDs)
	t.byID = slices.Insert(t.byID, at, listed{c.Shard.Id, meta.Space(c.Shard), c})
}

// discard forgets a copy and erases the entries that no other copy needs. It
// needs reshaping and the copy's lock. Its records must be gone from the store already.
func (t *Table) discard(c *Copy) error {
	staged := c.standing == meta.Staged
	t.mu.Lock()
	if staged {
		delete(t.staged, c.Shard.Id)
	} else {
		delete(t.copies, c.Shard.Id)
	}
	c.standing = meta.Dropped
	row := &t.bySpace[meta.Space(c.Shard)]
	*row = slices.DeleteFunc(*row, func(e extent) bool { return e.copy == c })
	t.byID = slices.DeleteFunc(t.byID, func(l listed) bool { return l.copy == c })
	t.mu.Unlock()

	err := t.eraseUnshared(c)
	if !staged {
		err = errors.Join(err, t.Intents.Forget(c.Shard.Id))
	}

	// Until now the others have had to count this copy among their overlaps, so that its lock kept them out.
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, other := range c.overlaps {
		other.overlaps = slices.DeleteFunc(other.overlaps, func(o *Copy) bool { return o == c })
	}
	c.overlaps = nil
	return err
}

// In returns the copies of a standing, in the order of their IDs.
func (t *Table) In(standing protocol.Standing) []*Copy {
	t.mu.Lock()
	defer t.mu.Unlock()
	var found []*Copy
	for _, l := range t.byID {
		if l.copy.standing == standing {
			found = append(found, l.copy)
		}
	}
	return found
}

// Len returns the number of copies, staged ones too.
func (t *Table) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.byID)
}

// All returns every copy that is not staged, in the order of their IDs.
func (t *Table) All() []*Copy {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.SortedFunc(maps.Values(t.copies), func(a, b *Copy) int { return cmp.Compare(a.Shard.Id, b.Shard.Id) })
}

// head returns a key's first eight bytes as a number, which never falls as keys rise.
func head(key []byte) uint64 {
	var first [8]byte
	copy(first[:], key)
	return binary.BigEndian.Uint64(first[:])
}
