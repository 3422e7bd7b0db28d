package copies

import (
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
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
	// OwnFloor is what the puller could collect, from before it asked.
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
	if c.standing == meta.Dropped || c.standing == meta.Sealed || c.outdated || c.standing == meta.Live && c.marks.collectable() != p.OwnFloor {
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
		c.marks = c.marks.raised(Marks{Fence: p.Fence, Floor: p.Floor})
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

// reconcile returns what to merge of a page: its entries, less what a live copy is done with, and for
// a pending copy, tombstones for entries that it has from earlier times and whose own tombstones the source has collected.
func (t *Table) reconcile(c *Copy, p Page) (entries []byte, err error) {
	switch {
	case c.standing == meta.Live && c.marks.Floor > 0:
		// A floor rises only to where every holder's fence has been, so a source whose fence is lower has gone back in time.
		behind := p.Fence < c.marks.Floor
		return batch.SiftChains(p.Output, func(chain *store.Chain) {
			stood := slices.IndexFunc(chain.Versions, c.marks.isBelow)
			if stood < 0 {
				return
			}
			if e := (store.Entry{Key: chain.Key, Version: chain.Versions[stood]}); e.Version.Live() && (!behind || !BelowFloor(e, c.marks.Floor)) {
				stood++
			}
			chain.Versions = chain.Versions[:stood]
		})
	case c.standing == meta.Pending && p.Floor > 1 && !p.Same:
		return t.buryRelics(c, p)
	}
	return p.Output, nil
}

// buryRelics adds to a page a tombstone for each put that stood here just below the source's floor, and that the source no longer knows of.
func (t *Table) buryRelics(c *Copy, p Page) ([]byte, error) {
	view, err := t.store.View()
	if err != nil {
		return nil, err
	}
	// A read just below the floor must not see the put.
	tombstone := store.NewVersion(p.Floor, false)
	if p.Floor > store.Era {
		tombstone = store.NewVersion(p.Floor-1, false)
	}
	var out store.Packer
	var theirs store.Chain
	u := store.Unpack(p.Output)
	more := u.NextChain(&theirs)
	view.At(p.Floor - 1)
	err = view.ScanSet(p.Covers, func(e store.Entry) bool {
		// In the log a stamp may be a ballot, and only an anchor that comes back can do harm.
		if !e.Version.Live() || e.Version < p.From || e.Key[0] == meta.LogSpace && !logkey.IsAnchor(e.Key) {
			return true
		}
		for ; more && slices.Compare(theirs.Key, e.Key) < 0; more = u.NextChain(&theirs) {
			out.AddChain(&theirs)
		}
		shared := more && slices.Equal(theirs.Key, e.Key)
		if shared && theirs.At(max(p.Floor, store.Era)-1) >= e.Version {
			return true
		}
		// The source may yet be sent a put that it has an intent of.
		if expected, _ := t.Intents.InTheWay(c.Shard.Id, region.Spans{region.Point(e.Key)}, e.Version.Stamp()); expected != nil {
			return true
		}
		if !shared {
			out.Add(store.Entry{Key: e.Key, Version: tombstone})
			return true
		}
		// An older version is a relic of the source's own, and says no more than none would.
		theirs.Versions = append(slices.DeleteFunc(theirs.Versions, func(v store.Version) bool { return v <= tombstone }), tombstone)
		if len(theirs.Versions) == 1 {
			theirs.Value = nil
		}
		return true
	})
	for ; more; more = u.NextChain(&theirs) {
		out.AddChain(&theirs)
	}
	return out.Bytes, errors.Join(err, u.Err(), view.Close())
}
