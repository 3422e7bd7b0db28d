// Package store keeps one node's entries and records in a Pebble database.
//
// Entries are merged, never overwritten: for each key the higher version wins, and in the spaces that have a shape
// the versions that it has replaced are kept apart, so that a View can show an earlier state (past.go).
// Records are the node's own notes, kept under keys that start with a zero byte.
//
// An entry starts as a row: one key of Pebble's. In the spaces that have a shape, rows are later folded into segments, each
// of which is one value of Pebble's for some thousands of adjacent entries. A change that is dense enough is folded at once.
// Readers see rows laid over segments, so nothing that they can tell depends on what has been folded.
//
// Its invariants:
//
//   - Segments never overlap, and never change. They are replaced, in the same atomic batch that deletes the rows that they take in.
//   - A row is later than what a segment has for its key. A blank row hides that, and so forgets an entry without a rewrite.
//   - Whoever replaces segments has claimed all their keys, so no row is written there meanwhile.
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
	"github.com/triplemesh/triplemesh/internal/storage/segment"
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

	// folded marks the spaces that have had a segment, and segmentNumber is the last that one was given.
	folded        [256]atomic.Bool
	segmentNumber atomic.Uint64
	cache         *segment.Cache
	claims        claims
	// shapes are those of the spaces that are folded. hasPast marks the spaces whose past has had an entry.
	shapes  []segment.Shape
	hasPast [256]atomic.Bool
	// foldable counts the rows that have been written in spaces with a shape.
	foldable atomic.Uint64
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

// Get returns the entry in a key's own place, which has version 0 if there is none.
func (s *Store) Get(key []byte) (Entry, error) {
	found := Entry{Key: key}
	if err := s.Damage(); err != nil || isRecord(key) || key[0] > lastSpace {
		return found, err
	}
	if _, folds := s.shapeOf(key[0]); folds || s.folded[key[0]].Load() {
		err := s.Scan(region.Set{Spans: region.Spans{region.Point(key)}}, func(e Entry) bool {
			found.Version, found.Value = e.Version, bytes.Clone(e.Value)
			return false
		})
		return found, err
	}
	stored, err := s.get(key)
	if stored == nil {
		return found, err
	}
	if len(stored) < versionBytes {
		return found, s.noteShort(key)
	}
	return decode(key, stored), err
}

// blank is the value of a row that says that its key has no entry, whatever a segment has.
const blank = "\x00"

func isBlank(stored []byte) bool { return string(stored) == blank }

// Any other row's value is its version and then the entry's value.
const versionBytes = 8

func decode(key, stored []byte) Entry {
	return Entry{key, Version(binary.BigEndian.Uint64(stored)), stored[versionBytes:]}
}

// noteShort reports a value that decode cannot take.
func (s *Store) noteShort(key []byte) error {
	return s.noteMalformed(fmt.Errorf("the value of the key %.100q is too short to hold a version", key))
}
