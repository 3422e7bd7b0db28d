package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// Open opens a store, making it or migrating it if need be. If it finds a file damaged
// or missing before it migrates, the error is ErrDamaged and names it, and nothing has been changed.
func Open(o Options) (*Store, error) { return openWith(o, migrations) }

func openWith(o Options, steps []migration) (s *Store, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("opening the store in %s: %w", o.Dir, err)
		}
	}()
	if o.ReadOnly {
		return openCurrent(o, steps)
	}
	if err := o.FS.MkdirAll(o.Dir, 0o755); err != nil {
		return nil, err
	}
	lock, err := o.FS.Lock(o.FS.PathJoin(o.Dir, "LOCK"))
	if err != nil {
		return nil, err
	}
	s, err = openLocked(o, steps)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	s.lock = lock
	return s, nil
}

func newStore(o Options) *Store {
	s := &Store{options: o, shapes: o.foldedShapes(), damage: newLatch(), failures: make(chan error, 1), scratch: o.FS.PathJoin(o.Dir, "ingest")}
	s.guard = &guard{FS: o.FS, damage: s.damage, thrifty: o.Limit > 0, onFatal: o.Fatal}
	s.guard.durableLog.Store(&prefix{})
	s.cache = segment.NewCache(o.segmentCacheBytes())
	s.pebble = s.pebbleOptions(o)
	return s
}

// openCurrent opens for reading a store that no migration has to change.
func openCurrent(o Options, steps []migration) (*Store, error) {
	f, err := readFolder(o.FS, o.Dir)
	if err != nil {
		return nil, err
	}
	s, h, err := openReadOnly(o, f, formatAfter(steps))
	if err != nil {
		return nil, err
	}
	if err := h.checkReadable(steps); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// openReadOnly gives a store without a format record, which is empty, the newest format and no incarnation.
func openReadOnly(o Options, f *folder, newest byte) (s *Store, h header, err error) {
	o.ReadOnly = true
	s = newStore(o)
	if f.used() {
		if err := f.check(s.pebble); err != nil {
			return nil, h, err
		}
	}
	s.db, err = pebble.Open(o.Dir, s.pebble)
	if pebble.IsCorruptionError(err) {
		return nil, h, s.damage.explain(damaged(o.Dir, err))
	} else if err != nil {
		return nil, h, s.damage.explain(err)
	}
	h.format = newest
	value, err := s.Record(formatRecord)
	if value != nil && err == nil {
		h, err = parseHeader(value, newest)
	}
	if err == nil {
		err = s.survey()
	}
	if err != nil {
		return nil, h, errors.Join(err, s.db.Close())
	}
	s.incarnation = h.incarnation
	return s, h, nil
}

func openLocked(o Options, steps []migration) (*Store, error) {
	f, err := readFolder(o.FS, o.Dir)
	if err != nil {
		return nil, err
	}
	s, h := newStore(o), header{format: formatAfter(steps)}
	if f.used() {
		// Opening for writing flushes logs and deletes files, so all that can refuse a store comes first.
		trial, found, err := openReadOnly(o, f, h.format)
		if err != nil {
			return nil, err
		}
		if err := trial.Close(); err != nil {
			return nil, err
		}
		s.incarnation, h = found.incarnation, found
		s.backlog.grown.Add(1)
		s.waste.forget()
		s.foldable.Add(1)
	}
	s.guard.witness, err = openWitness(o.FS, o.Dir, f.testimony)
	if err != nil {
		return nil, err
	}
	s.db, err = pebble.Open(o.Dir, s.pebble)
	if err != nil {
		return nil, errors.Join(s.damage.explain(err), s.guard.witness.file.Close())
	}
	err = errors.Join(o.FS.RemoveAll(s.scratch), o.FS.MkdirAll(s.scratch, 0o700))
	if err == nil && s.incarnation == 0 {
		s.incarnation, h.incarnation = o.Incarnation, o.Incarnation
		err = errors.Join(s.SetRecords(Record{formatRecord, h.encode()}), s.Sync())
	}
	if err == nil {
		err = s.survey()
	}
	if err == nil {
		err = s.migrate(h, steps)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close closes the store. Unless that is damaged it first flushes, so that no log holds anything.
// Every View must have been closed, and every other call have returned.
func (s *Store) Close() error {
	if s.options.ReadOnly {
		return s.db.Close()
	}
	s.guard.closing.Store(true)
	err := s.flush(context.Background())
	flushed := err == nil
	if errors.Is(err, ErrDamaged) {
		err = nil
	}
	err = errors.Join(err, s.db.Close(), s.guard.witness.file.Close())
	if flushed && err == nil {
		s.removeFlushedLogs()
	}
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}

// removeFlushedLogs deletes those that Pebble has kept for reuse. It ignores errors, since the next Open deletes them too.
func (s *Store) removeFlushedLogs() {
	f, err := readFolder(s.options.FS, s.options.Dir)
	if err != nil {
		return
	}
	m, err := f.readManifest()
	for _, number := range f.numbers(logFiles) {
		if err == nil && number < m.oldestLog {
			err = f.fs.Remove(f.path(logFiles.name(number)))
		}
	}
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
