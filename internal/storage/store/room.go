package store

import (
	"bytes"
	"context"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

const (
	// A space is rewritten if its waste is a wasteShare of its size and at least minWaste. So much in a log has that flushed.
	wasteShare = 32
	minWaste   = 32 << 10
	// unknownWaste is enough for any space, and leaves room to add to.
	unknownWaste = math.MaxInt64 / 2
	// releasePauses of lagPause are the longest that Reclaim waits for replaced tables to be released.
	releasePauses = 1000
)

// waste estimates, for each space, the bytes that were replaced or deleted since Reclaim last rewrote it.
type waste [256]atomic.Int64

func (w *waste) add(key []byte, valueBytes int) { w[key[0]].Add(int64(len(key) + valueBytes)) }

func (w *waste) forget() {
	for space := range w {
		w[space].Store(unknownWaste)
	}
}

// Size returns the bytes in the store's files, logs and unfinished tables included. It costs a stat for each file.
func (s *Store) Size() (bytes int64) {
	fs := s.options.FS
	for _, dir := range []string{s.options.Dir, s.scratch} {
		// Files come and go meanwhile, so errors are passed over.
		names, _ := fs.List(dir)
		for _, name := range names {
			if info, err := fs.Stat(fs.PathJoin(dir, name)); err == nil && !info.IsDir() {
				bytes += info.Size()
			}
		}
	}
	return bytes
}

// Reclaim gives back the room of erased, collected and replaced entries, and of logs. It rewrites only
// the spaces with waste, a slice at a time. An open View keeps its tables until it is closed.
func (s *Store) Reclaim(ctx context.Context) error {
	if s.options.ReadOnly {
		return pebble.ErrReadOnly
	}
	spaces, err := s.wastefulSpaces()
	if err == nil && (len(spaces) > 0 || s.db.Metrics().WAL.Size >= minWaste) {
		err = s.flush(ctx)
	}
	for _, space := range spaces {
		if err == nil {
			err = s.reclaimSpace(ctx, space)
		}
	}
	if len(spaces) > 0 {
		s.awaitRelease()
	}
	s.awaitDeletions()
	return err
}

// awaitRelease gives Pebble's background readers a moment to let go of replaced tables. A View may take any time.
func (s *Store) awaitRelease() {
	for range releasePauses {
		if tables := s.db.Metrics().Table; s.views.Load() > 0 || tables.ZombieCount+tables.ObsoleteCount == 0 {
			return
		}
		time.Sleep(lagPause)
	}
}

// awaitDeletions waits until the files that have been replaced are gone. Pebble offers no other way.
func (s *Store) awaitDeletions() { s.db.TestOnlyWaitForCleaning() }

func (s *Store) wastefulSpaces() (spaces []byte, err error) {
	for space := range byte(lastSpace + 1) {
		wasted := s.waste[space].Load()
		if wasted < minWaste {
			continue
		}
		size, err := s.db.EstimateDiskUsage([]byte{space}, []byte{space + 1})
		if err != nil {
			return nil, s.damage.explain(err)
		}
		if wasted >= int64(size)/wasteShare {
			spaces = append(spaces, space)
		}
	}
	return spaces, s.Damage()
}

func (s *Store) reclaimSpace(ctx context.Context, space byte) error {
	wasted := s.waste[space].Swap(0)
	err := s.compactInSlices(ctx, region.Prefix([]byte{space}))
	if err != nil {
		s.waste[space].Store(max(wasted, s.waste[space].Load()))
	}
	return err
}

// Compact gives back the disk space of what has been erased or replaced in a span.
// It rewrites the span's tables, so it is worth it only after much has gone.
func (s *Store) Compact(ctx context.Context, span region.Span) error {
	if err := s.flush(ctx); err != nil {
		return err
	}
	return s.compactInSlices(ctx, span)
}

// compactInSlices cuts a span where tables of the lowest level end, so that few are on the disk twice at any time.
func (s *Store) compactInSlices(ctx context.Context, span region.Span) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.damage.sound, cancel)()
	levels, err := s.db.SSTables(pebble.WithKeyRangeFilter(span.Lo, span.Hi))
	if err != nil || len(slices.Concat(levels...)) == 0 {
		return err
	}
	from, size := span.Lo, int64(0)
	for _, t := range levels[len(levels)-1] {
		size += int64(t.Size)
		if to := t.Largest.UserKey; size >= s.options.share(32, 1, 256<<20) && bytes.Compare(from, to) < 0 && span.Contains(to) {
			if err := s.db.Compact(ctx, from, to, false); err != nil {
				return s.damage.explain(err)
			}
			s.awaitDeletions()
			from, size = region.Point(to).Hi, 0
		}
	}
	if bytes.Compare(from, span.Hi) >= 0 {
		return nil
	}
	return s.damage.explain(s.db.Compact(ctx, from, span.Hi, false))
}
