package copies

import (
	"encoding/binary"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// count gives a live copy its tally, unless it has one.
func (t *Table) count(c *Copy) error {
	lock := t.acquire(forScan, c)
	defer t.release(lock)
	if c.standing != meta.Live || c.tally != nil {
		return nil
	}
	tally, err := t.store.Tally(region.Of(c.Shard.Region))
	if err == nil {
		t.mu.Lock()
		c.counted(tally)
		t.mu.Unlock()
	}
	return err
}

func (t *Table) recount(c *Copy) error {
	lock := t.acquire(forChange, c)
	t.mu.Lock()
	if c.standing == meta.Live {
		c.tally, c.unswept = nil, nil
	}
	t.mu.Unlock()
	t.release(lock)
	return t.count(c)
}

// CountAll counts the live copies that the node has started with.
func (t *Table) CountAll() {
	for _, c := range t.In(meta.Live) {
		if err := errors.Join(t.Life.Err(), t.count(c)); err != nil {
			t.guard.LogTrouble("counting entries", err)
			break
		}
	}
	t.counted.Store(true)
	t.Changed()
}

// Counted reports whether the node has counted the copies it started with.
func (t *Table) Counted() bool { return t.counted.Load() }

// talliesRecord is there only between a clean stop and the next start. It holds the
// size of a keptTally in one byte, and then one for each live copy.
const talliesRecord = "tallies"

type keptTally struct {
	Shard uint64
	Tally store.Tally
}

// KeepTallies saves the next start from reading the whole store. Call it last,
// when the node has stopped and all its goroutines have ended.
func (t *Table) KeepTallies() (err error) {
	if t.guard.Fitness() != nil {
		return nil
	}
	value := []byte{byte(binary.Size(keptTally{}))}
	for _, c := range t.In(meta.Live) {
		if c.tally == nil {
			continue
		}
		value, err = binary.Append(value, binary.BigEndian, keptTally{c.Shard.Id, *c.tally})
		if err != nil {
			return err
		}
	}
	return errors.Join(t.store.SetRecords(store.Record{Name: talliesRecord, Value: value}), t.guard.SaveSightings(), t.clock.Rest())
}

// TakeTallies passes over those of another size, which another version has kept.
func (t *Table) TakeTallies() error {
	value, err := t.store.Record(talliesRecord)
	if len(value) == 0 {
		return err
	}
	var kept keptTally
	size := binary.Size(kept)
	for rest := value[1:]; int(value[0]) == size && len(rest) >= size; rest = rest[size:] {
		if _, err := binary.Decode(rest, binary.BigEndian, &kept); err != nil {
			return err
		}
		if c := t.copies[kept.Shard]; c != nil && c.standing == meta.Live {
			c.counted(kept.Tally)
		}
	}
	return t.guard.Persist(store.Record{Name: talliesRecord})
}
