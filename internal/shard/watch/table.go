// Package watch tells a write, in the round trip in which it prepares, who is watching its keys.
//
// A watch is some boxes in the space of zones, and a body that only its writers understand. It is placed at the holders of every
// zone that one of its boxes meets. A holder that is asked to prepare a write names the watches that hold one of the write's keys.
// So a write learns of watches from the zones that it writes, and from no other shard.
//
// A watch is no entry, since it belongs to many zones at once. A holder keeps one record of it, for all its copies.
//
// Its invariants:
//
//   - Once a watch has been placed, a majority of each zone that it meets has it, until it is withdrawn. That majority meets the one
//     at which a later write prepares.
//   - A holder stores a watch before it answers that its copy is live. So it tells the heirs of that copy.
//   - A copy goes live only once its holder has the watches of a majority of each sealed predecessor, or of a fellow that is live.
//   - A watch that is one too many does no harm but for the work. So a withdrawal leaves no tombstone, and a holder that has missed it
//     keeps the watch until its owner has it dropped.
package watch

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/record"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// records is the prefix of those of watches.
const records = "watch/"

// Table is the watches at one holder. Their bodies stay on disk. It is safe for concurrent use.
type Table struct {
	store  *store.Store
	copies *copies.Table
	// Space starts the keys that can be watched.
	Space byte

	// mu also keeps the records in step with the rest.
	mu    sync.RWMutex
	boxes map[uint64][]region.Box
	index Index
}

// NewTable returns an empty Table. Load it before use.
func NewTable(store *store.Store, copies *copies.Table, space byte) *Table {
	return &Table{store: store, copies: copies, Space: space, boxes: map[uint64][]region.Box{}}
}

// Load reads the watches from the store.
func (t *Table) Load() error {
	saved, err := t.store.Records(records)
	for _, r := range saved {
		var w protocol.Watch
		if err := record.Unmarshal(r, &w); err != nil {
			return err
		}
		t.note(&w)
	}
	return err
}

// note needs mu.
func (t *Table) note(w *protocol.Watch) {
	t.boxes[w.Id] = BoxesOf(w.Boxes)
	t.index.Add(w.Id, t.boxes[w.Id])
}

// add keeps the watches that are new. They are durable after the store's next sync.
func (t *Table) add(watches []*protocol.Watch) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	var changes []store.Record
	for _, w := range watches {
		if _, known := t.boxes[w.GetId()]; !known {
			t.note(w)
			changes = append(changes, record.Of(records, w.Id, w))
		}
	}
	return t.save(changes)
}

func (t *Table) save(changes []store.Record) error {
	if len(changes) == 0 {
		return nil
	}
	return t.store.SetRecords(changes...)
}

// Drop forgets some watches at this holder. They must have been withdrawn, or be about to.
func (t *Table) Drop(ids []uint64) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.drop(ids)
}

func (t *Table) drop(ids []uint64) error {
	var changes []store.Record
	for _, id := range ids {
		if boxes, known := t.boxes[id]; known {
			t.index.Remove(id, boxes)
			delete(t.boxes, id)
			changes = append(changes, store.Record{Name: record.Name(records, id)})
		}
	}
	return t.save(changes)
}

// Prune drops the watches that meet none of the holder's copies, and returns the IDs of the others in order.
func (t *Table) Prune() (kept []uint64, err error) {
	// The copies are listed under the lock, so one that is made later gets its watches later too.
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.boxes) == 0 {
		return nil, nil
	}
	var zones []region.Fence
	for _, c := range t.copies.All() {
		if meta.Space(c.Shard) == t.Space {
			zones = append(zones, region.NewFence(c.Shard.Region.Cuts))
		}
	}
	var strays []uint64
	for _, id := range slices.Sorted(maps.Keys(t.boxes)) {
		if slices.ContainsFunc(zones, func(zone region.Fence) bool { return meet(t.boxes[id], zone) }) {
			kept = append(kept, id)
		} else {
			strays = append(strays, id)
		}
	}
	return kept, t.drop(strays)
}

func meet(boxes []region.Box, zone region.Fence) bool {
	for i := range boxes {
		if zone.Meets(&boxes[i]) {
			return true
		}
	}
	return false
}

// Len returns the number of watches.
func (t *Table) Len() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.boxes)
}

// Count returns how many watches meet a zone.
func (t *Table) Count(zone *protocol.Region) int {
	return len(t.meeting(region.NewFence(zone.GetCuts())))
}

// Get returns a watch, or nil if the holder does not have it.
func (t *Table) Get(id uint64) (*protocol.Watch, error) {
	name := record.Name(records, id)
	value, err := t.store.Record(name)
	if value == nil {
		return nil, err
	}
	w := &protocol.Watch{}
	return w, errors.Join(err, record.Unmarshal(store.Record{Name: name, Value: value}, w))
}

// Holding names the watches that hold one of some packed keys of a copy. It returns nil for none.
func (t *Table) Holding(c *copies.Copy, keys []byte) *protocol.WatchAnswer {
	if meta.Space(c.Shard) != t.Space {
		return nil
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	found := map[uint64]bool{}
	for u := store.Unpack(keys); len(t.boxes) > 0 && u.Next(); {
		t.index.Each(u.Key, func(id uint64) { found[id] = true })
	}
	if len(found) == 0 {
		return nil
	}
	return &protocol.WatchAnswer{Ids: slices.Sorted(maps.Keys(found))}
}

// meeting returns the IDs of the watches that meet a zone, in order.
func (t *Table) meeting(zone region.Fence) (ids []uint64) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for id, boxes := range t.boxes {
		if meet(boxes, zone) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// lacking returns those of some IDs whose watches the holder does not have.
func (t *Table) lacking(ids []uint64) []uint64 {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.DeleteFunc(slices.Clone(ids), func(id uint64) bool {
		_, known := t.boxes[id]
		return known
	})
}

// Mention tells the heirs of some copies whether there are watches to ask for. The answers must have their standings already.
func (t *Table) Mention(answers []*protocol.Answer) {
	if t.Len() == 0 {
		return
	}
	for _, answer := range answers {
		answer.Watch = &protocol.WatchAnswer{}
	}
}
