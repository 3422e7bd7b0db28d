// Package store keeps one node's entries and records in a Pebble database.
//
// Entries are merged, never overwritten: for each key the higher version wins.
// Records are the node's own notes, kept under keys that start with a zero byte.
package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// Store is safe for concurrent use, except that callers order their own changes.
// A change is visible at once, and durable after the next Sync.
type Store struct {
	db          *pebble.DB
	options     Options
	pebble      *pebble.Options
	guard       *guard
	lock        io.Closer
	scratch     string
	tables      atomic.Uint64
	incarnation uint64
	damage      *latch
	// failures holds an error of a flush or a compaction.
	failures chan error
	backlog  backlog
	waste    waste
	// views counts those that are open.
	views atomic.Int64
}

// Incarnation tells this store from any other that its node has had.
func (s *Store) Incarnation() uint64 { return s.incarnation }

// Sync makes every earlier change durable. Concurrent calls share the work.
func (s *Store) Sync() error {
	if err := s.Damage(); err != nil {
		return err
	}
	if s.options.ReadOnly {
		return pebble.ErrReadOnly
	}
	return s.db.LogData(newMark(s.guard.witness.secret, *s.guard.durableLog.Load()), pebble.Sync)
}

// Record is a named note. A nil Value removes it.
type Record struct {
	Name  string
	Value []byte
}

func recordKey(name string) []byte { return append([]byte{0}, name...) }

func isRecord(key []byte) bool { return len(key) == 0 || key[0] == 0 }

// SetRecords changes records, all or none.
func (s *Store) SetRecords(records ...Record) error {
	batch := s.db.NewBatch()
	var err error
	for _, r := range records {
		s.waste.add(recordKey(r.Name), len(r.Value))
		if r.Value == nil {
			err = errors.Join(err, batch.Delete(recordKey(r.Name), nil))
		} else {
			err = errors.Join(err, batch.Set(recordKey(r.Name), r.Value, nil))
		}
	}
	return s.commit(batch, err)
}

// commit applies the batch unless err is set, and releases it.
func (s *Store) commit(batch *pebble.Batch, err error) error {
	if err == nil {
		err = s.admit()
	}
	if err == nil && !batch.Empty() {
		err = batch.Commit(pebble.NoSync)
	}
	return s.damage.explain(errors.Join(err, batch.Close()))
}

// Record returns a record's value, or nil if there is none. Like Records, it reads what it can of a damaged store.
func (s *Store) Record(name string) ([]byte, error) { return s.get(recordKey(name)) }

func (s *Store) get(key []byte) ([]byte, error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, s.damage.explain(err)
	}
	return append([]byte{}, value...), closer.Close()
}

// Records returns the records whose names start with prefix, in order.
func (s *Store) Records(prefix string) ([]Record, error) {
	span := region.Prefix(recordKey(prefix))
	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: span.Lo, UpperBound: span.Hi})
	if err != nil {
		return nil, err
	}
	var records []Record
	for it.First(); it.Valid(); it.Next() {
		records = append(records, Record{string(it.Key()[1:]), bytes.Clone(it.Value())})
	}
	if err := it.Close(); err != nil {
		return nil, s.damage.explain(err)
	}
	return records, nil
}

// Get returns a key's entry, which has version 0 if there is none.
func (s *Store) Get(key []byte) (Entry, error) {
	if err := s.Damage(); err != nil || isRecord(key) {
		return Entry{Key: key}, err
	}
	stored, err := s.get(key)
	if stored == nil {
		return Entry{Key: key}, err
	}
	if len(stored) < versionBytes {
		return Entry{Key: key}, s.noteShort(key)
	}
	return decode(key, stored), err
}

const versionBytes = 8

func decode(key, stored []byte) Entry {
	return Entry{key, Version(binary.BigEndian.Uint64(stored)), stored[versionBytes:]}
}

// noteShort reports a value that decode cannot take. Pebble does not tell which file a value came from.
func (s *Store) noteShort(key []byte) error {
	return s.damage.note(damaged(s.options.Dir, fmt.Errorf("the value of the key %.100q is too short to hold a version", key)))
}

// Erase forgets the entries of a region, but for those in the regions to keep.
func (s *Store) Erase(set region.Set, keep []region.Set) error {
	var fenced []region.Set
	for _, k := range keep {
		if len(k.Cuts) > 0 {
			fenced = append(fenced, k)
			continue
		}
		set.Spans = set.Spans.Without(k.Spans.Hull())
	}
	if len(set.Cuts) == 0 && len(fenced) == 0 {
		batch := s.db.NewBatch()
		var err error
		for _, span := range set.Spans {
			err = errors.Join(err, s.eraseSpan(batch, span))
		}
		return s.commit(batch, err)
	}
	fences := make([]region.Fence, len(fenced))
	for i, k := range fenced {
		fences[i] = region.NewFence(k.Cuts)
	}
	return s.deleteWhere(set, func(e Entry) bool {
		for i, fence := range fences {
			if fence.Admits(e.Key) && fenced[i].Spans.Hull().Contains(e.Key) {
				return false
			}
		}
		return true
	})
}

// eraseSpan covers only the keys that are there, since Pebble rewrites every table under a range deletion.
func (s *Store) eraseSpan(batch *pebble.Batch, span region.Span) error {
	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: aboveRecords(span.Lo), UpperBound: aboveRecords(span.Hi)})
	if err != nil {
		return err
	}
	if it.First() {
		first := bytes.Clone(it.Key())
		if it.Last() {
			err = batch.DeleteRange(first, append(bytes.Clone(it.Key()), 0), nil)
			for space := int(first[0]); space <= int(it.Key()[0]); space++ {
				s.waste[space].Store(unknownWaste)
			}
		}
	}
	return errors.Join(err, it.Close())
}

// aboveRecords keeps a bound, which a peer may have chosen, out of the node's own records.
func aboveRecords(bound []byte) []byte {
	if isRecord(bound) {
		return []byte{1}
	}
	return bound
}
