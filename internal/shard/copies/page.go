package copies

import (
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Page is all that its source has of some keys, from a version up.
type Page struct {
	*protocol.Answer
	Covers region.Set
	From   store.Version
	// Clock is the source's.
	Clock uint64
	// OwnFloor is the puller's floor, from before it asked.
	OwnFloor uint64
}

// MergePage merges a page that was pulled from another holder. It is durable after the next sync.
func (t *Table) MergePage(c *Copy, p Page) error {
	if len(p.Output) == 0 && p.Floor == 0 && p.Fence == 0 {
		return nil
	}
	defer t.Changed()
	// For a pending copy, reconcile may read all that it has.
	lock := t.acquire(forScan, c)
	defer t.release(lock)
	// A page from before the floor rose may hold a put whose tombstone is now gone.
	if c.standing == meta.Dropped || c.standing == meta.Sealed || c.outdated || c.standing == meta.Live && c.marks.Floor != p.OwnFloor {
		return errors.New("the copy changed meanwhile")
	}
	t.movedIn.Add(uint64(len(p.Output)))
	entries, err := t.reconcile(c, p)
	if err != nil {
		return err
	}
	if err := t.merge([]*Copy{c}, [][]byte{entries}, p.Clock); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch c.standing {
	case meta.Staged:
		c.since = t.Runtime.Now()
	case meta.Pending:
		c.marks = c.marks.raised(p.Fence, p.Floor)
	}
	return nil
}

// BytesMoved returns the size of the entries that this node has copied in from others.
func (t *Table) BytesMoved() uint64 { return t.movedIn.Load() }

// BelowFloor holds for a live entry that a copy with the floor either has, or has seen deleted.
// The log is apart: its entries are stamped with ballots, and a relic there is never delivered.
func BelowFloor(e store.Entry, floor uint64) bool {
	return e.Version.Live() && e.Version.Stamp() < floor && len(e.Key) > 0 && e.Key[0] != meta.LogSpace
}

// reconcile returns what to merge of a page: its entries, less tombstones that a
// live copy is done with, and for a pending copy, tombstones for entries that it
// has from earlier times and whose own tombstones the source has collected.
func (t *Table) reconcile(c *Copy, p Page) (entries []byte, err error) {
	var out store.Packer
	u := store.Unpack(p.Output)
	switch {
	case c.standing == meta.Live && c.marks.Floor > 0:
		// A floor rises only to where every holder's fence has been, so a source whose fence is lower has gone back in time.
		behind := p.Fence < c.marks.Floor
		return batch.Sift(p.Output, func(e store.Entry) bool {
			return !c.marks.expired(e.Version) && (!behind || !BelowFloor(e, c.marks.Floor))
		})
	case c.standing == meta.Pending && p.Floor > 0 && !p.Same && meta.Space(c.Shard) != meta.LogSpace:
		more := u.Next()
		err = t.store.Scan(p.Covers, func(e store.Entry) bool {
			if !e.Version.Live() || e.Version < p.From || e.Version.Stamp() >= p.Floor {
				return true
			}
			for ; more && slices.Compare(u.Key, e.Key) < 0; more = u.Next() {
				out.Add(u.Entry)
			}
			if more && slices.Equal(u.Key, e.Key) {
				if u.Version >= e.Version {
					return true
				}
				// An older version is a relic of the source's own, and says no more than none would.
				more = u.Next()
			}
			out.Add(store.Entry{Key: e.Key, Version: store.NewVersion(p.Floor, false)})
			return true
		})
		for ; more; more = u.Next() {
			out.Add(u.Entry)
		}
	default:
		return p.Output, nil
	}
	return out.Bytes, errors.Join(err, u.Err())
}
