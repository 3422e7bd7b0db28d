package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// formatVersion covers the spelling of every key and value.
const formatVersion = 1

// formatRecord holds formatVersion in one byte, and the incarnation in eight.
const formatRecord = "format"

// Open opens a store, making it if need be. If a file is damaged or missing,
// the error is ErrDamaged and names it, and nothing has been changed.
func Open(o Options) (s *Store, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("opening the store in %s: %w", o.Dir, err)
		}
	}()
	if o.ReadOnly {
		f, err := readFolder(o.FS, o.Dir)
		if err != nil {
			return nil, err
		}
		return openReadOnly(o, f)
	}
	if err := o.FS.MkdirAll(o.Dir, 0o755); err != nil {
		return nil, err
	}
	lock, err := o.FS.Lock(o.FS.PathJoin(o.Dir, "LOCK"))
	if err != nil {
		return nil, err
	}
	if s, err = openLocked(o); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	s.lock = lock
	return s, nil
}

func newStore(o Options) *Store {
	s := &Store{options: o, damage: newLatch(), failures: make(chan error, 1), scratch: o.FS.PathJoin(o.Dir, "ingest")}
	s.guard = &guard{FS: o.FS, damage: s.damage, thrifty: o.Limit > 0, onFatal: o.Fatal}
	s.guard.durableLog.Store(&prefix{})
	s.pebble = s.pebbleOptions(o)
	return s
}

func openReadOnly(o Options, f *folder) (s *Store, err error) {
	o.ReadOnly = true
	s = newStore(o)
	if f.used() {
		if err := f.check(s.pebble); err != nil {
			return nil, err
		}
	}
	if s.db, err = pebble.Open(o.Dir, s.pebble); pebble.IsCorruptionError(err) {
		return nil, s.damage.explain(damaged(o.Dir, err))
	} else if err != nil {
		return nil, s.damage.explain(err)
	}
	header, err := s.Record(formatRecord)
	if header != nil && err == nil {
		s.incarnation, err = parseFormat(header)
	}
	if err != nil {
		return nil, errors.Join(err, s.db.Close())
	}
	return s, nil
}

func openLocked(o Options) (*Store, error) {
	f, err := readFolder(o.FS, o.Dir)
	if err != nil {
		return nil, err
	}
	s := newStore(o)
	if f.used() {
		// Opening for writing flushes logs and deletes files, so all that can refuse a store comes first.
		trial, err := openReadOnly(o, f)
		if err != nil {
			return nil, err
		}
		if err := trial.Close(); err != nil {
			return nil, err
		}
		s.incarnation = trial.incarnation
		s.backlog.grown.Add(1)
		s.waste.forget()
	}
	if s.guard.witness, err = openWitness(o.FS, o.Dir, f.testimony); err != nil {
		return nil, err
	}
	if s.db, err = pebble.Open(o.Dir, s.pebble); err != nil {
		return nil, errors.Join(s.damage.explain(err), s.guard.witness.file.Close())
	}
	err = errors.Join(o.FS.RemoveAll(s.scratch), o.FS.MkdirAll(s.scratch, 0o700))
	if err == nil && s.incarnation == 0 {
		s.incarnation = o.Incarnation
		header := binary.BigEndian.AppendUint64([]byte{formatVersion}, o.Incarnation)
		err = errors.Join(s.SetRecords(Record{formatRecord, header}), s.Sync())
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func parseFormat(header []byte) (incarnation uint64, err error) {
	switch {
	case len(header) > 0 && header[0] > formatVersion:
		return 0, fmt.Errorf("it has format %d, and this program reads format %d: use a newer triplemesh", header[0], formatVersion)
	case len(header) != 9 || header[0] != formatVersion:
		return 0, damaged("the record "+formatRecord, fmt.Errorf("it reads %x", header))
	}
	return binary.BigEndian.Uint64(header[1:]), nil
}

// Close closes the store. Unless that is damaged it first flushes, so that no log holds anything.
// Every View must have been closed, and every other call have returned.
func (s *Store) Close() error {
	if s.options.ReadOnly {
		return s.db.Close()
	}
	err := s.flush(context.Background())
	if errors.Is(err, ErrDamaged) {
		err = nil
	}
	err = errors.Join(err, s.db.Close(), s.guard.witness.file.Close())
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}

// flush moves what the logs hold to tables. Unlike Pebble's, it gives up when background work fails.
func (s *Store) flush(ctx context.Context) error {
	if err := s.Damage(); err != nil {
		return err
	}
	select {
	case <-s.failures: //nolint:errcheck // it is older than this flush, and has been logged
	default:
	}
	flushed, err := s.db.AsyncFlush()
	if err != nil {
		return err
	}
	select {
	case <-flushed:
		return nil
	case err := <-s.failures:
		return s.damage.explain(fmt.Errorf("flushing the store's log: %w", err))
	case <-ctx.Done():
		return ctx.Err()
	}
}
