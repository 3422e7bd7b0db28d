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
	"log/slog"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/region"
)

// formatVersion covers the spelling of every key and value.
const formatVersion = 1

const (
	cacheBytes    = 96 << 20
	memtableBytes = 16 << 20
	blockBytes    = 32 << 10
	// filterBits for each key spare a small write of new keys from reading blocks.
	filterBits = 8
)

// Options say where a store lives.
type Options struct {
	FS  vfs.FS
	Dir string
	// Incarnation, not 0, names the store if it is new.
	Incarnation uint64
	Logger      *slog.Logger
}

// Store is safe for concurrent use, except that callers order their own changes.
// A change is visible at once, and durable after the next Sync.
type Store struct {
	db          *pebble.DB
	pebble      *pebble.Options
	scratch     string
	tables      atomic.Uint64
	incarnation uint64
}

// Open opens a store, making it if need be.
func Open(o Options) (*Store, error) {
	options := &pebble.Options{
		FS: o.FS,
		// The last format with row blocks, which suit keys that share long prefixes.
		FormatMajorVersion:          pebble.FormatFlushableIngestExcises,
		CacheSize:                   cacheBytes,
		MemTableSize:                memtableBytes,
		MemTableStopWritesThreshold: 4,
		L0StopWritesThreshold:       48,
		Logger:                      logger{o.Logger},
	}
	options.Levels[0].BlockSize = blockBytes
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(filterBits)
	options.TargetFileSizes[0] = 8 << 20
	// The default wakes ten times a second, only to see whether more compactions may run at once. Here it is always one.
	options.CompactionConcurrencyRange = func() (lower, upper int) { return 1, 1 }
	options.Experimental.CompactionScheduler = pebble.NewConcurrencyLimitSchedulerWithNoPeriodicGrantingForTest()
	options.EnsureDefaults()
	db, err := pebble.Open(o.Dir, options)
	if err != nil {
		return nil, fmt.Errorf("opening the store in %s: %w", o.Dir, err)
	}
	s := &Store{db: db, pebble: options, scratch: o.FS.PathJoin(o.Dir, "ingest")}
	err = errors.Join(s.identify(o), o.FS.RemoveAll(s.scratch), o.FS.MkdirAll(s.scratch, 0o700))
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

func (s *Store) identify(o Options) error {
	const name = "format"
	header, err := s.Record(name)
	if err != nil {
		return err
	}
	if header == nil {
		s.incarnation = o.Incarnation
		header = binary.BigEndian.AppendUint64([]byte{formatVersion}, o.Incarnation)
		return errors.Join(s.SetRecords(Record{name, header}), s.Sync())
	}
	if header[0] != formatVersion || len(header) != 9 {
		return fmt.Errorf("the store in %s has format %d, and this program reads format %d: use a newer triplemesh",
			o.Dir, header[0], formatVersion)
	}
	s.incarnation = binary.BigEndian.Uint64(header[1:])
	return nil
}

// Incarnation tells this store from any other that its node has had.
func (s *Store) Incarnation() uint64 { return s.incarnation }

// Close closes the store. Every Iterator must have been closed.
func (s *Store) Close() error { return s.db.Close() }

// Sync makes every earlier change durable. Concurrent calls share the work.
func (s *Store) Sync() error { return s.db.LogData(nil, pebble.Sync) }

// Record is a named note. A nil Value removes it.
type Record struct {
	Name  string
	Value []byte
}

func recordKey(name string) []byte { return append([]byte{0}, name...) }

// SetRecords changes records, all or none.
func (s *Store) SetRecords(records ...Record) error {
	batch := s.db.NewBatch()
	var err error
	for _, r := range records {
		if r.Value == nil {
			err = errors.Join(err, batch.Delete(recordKey(r.Name), nil))
		} else {
			err = errors.Join(err, batch.Set(recordKey(r.Name), r.Value, nil))
		}
	}
	return commit(batch, err)
}

// commit applies the batch unless err is set, and releases it.
func commit(batch *pebble.Batch, err error) error {
	if err == nil && !batch.Empty() {
		err = batch.Commit(pebble.NoSync)
	}
	return errors.Join(err, batch.Close())
}

// Record returns a record's value, or nil if there is none.
func (s *Store) Record(name string) ([]byte, error) { return s.get(recordKey(name)) }

func (s *Store) get(key []byte) ([]byte, error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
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
	return records, it.Close()
}

// Get returns a key's entry, which has version 0 if there is none.
func (s *Store) Get(key []byte) (Entry, error) {
	stored, err := s.get(key)
	if stored == nil {
		return Entry{Key: key}, err
	}
	return decode(key, stored), err
}

const versionBytes = 8

func decode(key, stored []byte) Entry {
	return Entry{key, Version(binary.BigEndian.Uint64(stored)), stored[versionBytes:]}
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
	batch := s.db.NewBatch()
	var err error
	if len(set.Cuts) == 0 && len(fenced) == 0 {
		for _, span := range set.Spans {
			err = errors.Join(err, s.eraseSpan(batch, span))
		}
		return commit(batch, err)
	}
	fences := make([]region.Fence, len(fenced))
	for i, k := range fenced {
		fences[i] = region.NewFence(k.Cuts)
	}
	scanErr := s.Scan(set, func(e Entry) bool {
		for i, fence := range fences {
			if fence.Admits(e.Key) && fenced[i].Spans.Hull().Contains(e.Key) {
				return true
			}
		}
		err = batch.Delete(e.Key, nil)
		return err == nil
	})
	return commit(batch, errors.Join(err, scanErr))
}

// eraseSpan covers only the keys that are there, since Pebble rewrites every table under a range deletion.
func (s *Store) eraseSpan(batch *pebble.Batch, span region.Span) error {
	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: span.Lo, UpperBound: span.Hi})
	if err != nil {
		return err
	}
	if it.First() {
		first := bytes.Clone(it.Key())
		if it.Last() {
			err = batch.DeleteRange(first, append(bytes.Clone(it.Key()), 0), nil)
		}
	}
	return errors.Join(err, it.Close())
}

type logger struct{ log *slog.Logger }

func (l logger) Infof(format string, args ...any)  { l.log.Debug(fmt.Sprintf(format, args...)) }
func (l logger) Errorf(format string, args ...any) { l.log.Error(fmt.Sprintf(format, args...)) }

// Fatalf must not return: Pebble calls it when it can no longer vouch for its state.
func (l logger) Fatalf(format string, args ...any) { panic("store: " + fmt.Sprintf(format, args...)) }
