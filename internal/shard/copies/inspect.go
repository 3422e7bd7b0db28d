package copies

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxListed bounds the answer to a List.
const maxListed = 1024

// Holding is a shard and its number of live entries.
type Holding struct {
	Shard   *protocol.Shard
	Entries uint64
	// Reads counts those that this node has served from the shard since it went live or the node started.
	Reads uint64
	// Proposed, in a Survey, are the successors in the motions that voters have accepted.
	Proposed []*protocol.Shard
}

// Holdings returns the live copies, in the order of their IDs. Their sizes are
// right once Counted.
func (t *Table) Holdings() []Holding {
	copies := t.In(meta.Live)
	t.mu.Lock()
	defer t.mu.Unlock()
	holdings := make([]Holding, 0, len(copies))
	for _, c := range copies {
		if !c.outdated {
			holdings = append(holdings, Holding{Shard: c.Shard, Entries: max(c.entries, c.expected), Reads: c.reads.Load()})
		}
	}
	return holdings
}

// Size sums up the copies in some spaces that are live or on their way.
func (t *Table) Size(spaces []byte) (entries uint64, shards uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var wanted [256]bool
	for _, space := range spaces {
		wanted[space] = true
	}
	for _, l := range t.byID {
		if c := l.copy; wanted[l.space] && c.standing != meta.Sealed {
			entries, shards = entries+max(c.entries, c.expected), shards+1
		}
	}
	return entries, shards
}

// Sample returns every step-th live key of this node's copy of a shard, in order.
func (t *Table) Sample(s *protocol.Shard, step uint64) (keys [][]byte, err error) {
	seen := step / 2
	err = t.store.Scan(region.Of(s.Region), func(e store.Entry) bool {
		if e.Version.Live() {
			seen++
			if seen%step == 0 {
				keys = append(keys, slices.Clone(e.Key))
			}
		}
		return true
	})
	return keys, err
}

// CountLocal returns how many live entries of a set are on this node's disk. It reads them all.
func (t *Table) CountLocal(set region.Set) (uint64, error) {
	tally, err := t.store.Tally(set)
	return tally.Live, err
}

// List returns the lowest of the live shards that overlap r.
func (t *Table) List(r *protocol.Region) []*protocol.Shard {
	var shards []*protocol.Shard
	if len(r.GetLo()) == 0 {
		return nil
	}
	t.mu.Lock()
	for _, e := range t.bySpace[r.Lo[0]] {
		if e.copy.standing == meta.Live && region.Overlap(e.copy.Shard.Region, r) {
			shards = append(shards, e.copy.Shard)
		}
	}
	t.mu.Unlock()
	slices.SortStableFunc(shards, func(a, b *protocol.Shard) int { return slices.Compare(a.Region.Lo, b.Region.Lo) })
	return shards[:min(len(shards), maxListed)]
}

// HasChores reports whether a copy is moving, has tombstones of which some may be due, or has a holder that is away.
// dueBelow gives the stamp below which those of a space are.
func (t *Table) HasChores(dueBelow func(space byte) uint64) bool {
	t.mu.Lock()
	chores := len(t.staged) > 0
	peers := map[string]bool{}
	for _, c := range t.copies {
		chores = chores || c.standing != meta.Live || c.vote.Motion != nil || c.tally == nil ||
			c.tally.Dead > 0 && c.collected < dueBelow(meta.Space(c.Shard))
		for _, h := range c.Shard.Holders {
			peers[h.Peer] = true
		}
	}
	t.mu.Unlock()
	for peer := range peers {
		chores = chores || !t.Alive(peer)
	}
	return chores
}

// Item is a copy in an inventory.
type Item struct {
	*protocol.Inventory_Item
	// EndedBy is the decision that has sealed the copy, or nil.
	EndedBy *protocol.Decision
}

// Inventory lists, in order, up to limit copies whose IDs are above the given one. It waits out the votes and decisions that are being stored.
func (t *Table) Inventory(after uint64, limit int) (items []Item, more bool) {
	t.reshaping.Lock()
	defer t.reshaping.Unlock()
	copies := slices.DeleteFunc(t.All(), func(c *Copy) bool { return c.Shard.Id <= after })
	listed := copies[:min(len(copies), limit)]
	lock := t.acquire(forChange, listed...)
	defer t.release(lock)
	for _, c := range listed {
		item := &protocol.Inventory_Item{Shard: c.Shard, Standing: c.standing, Motion: c.vote.Motion, Floor: c.marks.Floor}
		items = append(items, Item{item, c.decision})
	}
	return items, len(copies) > limit
}
