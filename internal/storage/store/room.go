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
	// An area is rewritten if its waste is a wasteShare of its size and at least minWaste. So much in a log has that flushed.
	wasteShare = 32
	minWaste   = 32 << 10
	// unknownWaste is enough for any area, and leaves room to add to.
	unknownWaste = math.MaxInt64 / 2
	// releasePauses of lagPause are the longest that Reclaim waits for replaced tables to be released.
	releasePauses = 1000
)

// An area is rewritten as a whole: the rows of one space, or from storedAreas on the segments of one.
const storedAreas = 256

func areaSpan(area int) region.Span {
	if area >= storedAreas {
		return storedSpan(byte(area - storedAreas))
	}
	return region.Prefix([]byte{byte(area)})
}

// waste estimates, for each area, the bytes that were replaced or deleted since Reclaim last rewrote it.
type waste [2 * storedAreas]atomic.Int64

// of takes the key of a record, a row or a segment's stored form.
func (w *waste) of(key []byte) *atomic.Int64 {
	if key[0] == segmentMark {
		return &w[storedAreas+int(key[2])]
	}
	return &w[key[0]]
}

func (w *waste) add(key []byte, valueBytes int) { w.of(key).Add(int64(len(key) + valueBytes)) }

func (w *waste) forget() {
	for space := range lastSpace + 1 {
		w[space].Store(unknownWaste)
		w[storedAreas+space].Store(unknownWaste)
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
// the areas with waste, a slice at a time. An open View keeps its tables until it is closed.
func (s *Store) Reclaim(ctx context.Context) error { return s.reclaim(ctx, wasteShare, everyArea) }

// ReclaimMost is Reclaim for the areas that are mostly waste, which costs little for what it frees.
func (s *Store) ReclaimMost(ctx context.Context) error { return s.reclaim(ctx, 2, everyArea) }

// ReclaimRows is ReclaimMost for the rows of one space, once their tables and their waste have each come to some bytes.
func (s *Store) ReclaimRows(ctx context.Context, space byte, least int64) error {
	if s.waste[space].Load() < least {
		return nil
	}
	// After a start the waste is unknown, and only the size shows that there is little.
	span := areaSpan(int(space))
	if size, err := s.db.EstimateDiskUsage(span.Lo, span.Hi); err != nil || int64(size) < least {
		return s.damage.explain(err)
	}
	return s.reclaim(ctx, 2, func(area int) bool { return area == int(space) })
}

func everyArea(int) bool { return true }

// ReclaimAll is Reclaim for every area, however little waste it has.
func (s *Store) ReclaimAll(ctx context.Context) error {
	s.waste.forget()
	return s.Reclaim(ctx)
}

func (s *Store) reclaim(ctx context.Context, share int64, among func(area int) bool) error {
	if s.options.ReadOnly {
		return pebble.ErrReadOnly
	}
	areas, err := s.wastefulAreas(share, among)
	if err == nil && (len(areas) > 0 || s.db.Metrics().WAL.Size >= minWaste) {
		err = s.flush(ctx)
	}
	for _, area := range areas {
		if err == nil {
			err = s.reclaimArea(ctx, area)
		}
	}
	if len(areas) > 0 {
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

func (s *Store) wastefulAreas(share int64, among func(area int) bool) (areas []int, err error) {
	for area := range s.waste {
		wasted := s.waste[area].Load()
		if wasted < minWaste || !among(area) {
			continue
		}
		span := areaSpan(area)
		size, err := s.db.EstimateDiskUsage(span.Lo, span.Hi)
		if err != nil {
			return nil, s.damage.explain(err)
		}
		if wasted >= int64(size)/share {
			areas = append(areas, area)
		}
	}
	return areas, s.Damage()
}

func (s *Store) reclaimArea(ctx context.Context, area int) error {
	wasted := s.waste[area].Swap(0)
	err := s.compactInSlices(ctx, areaSpan(area))
	if err != nil {
		s.waste[area].Store(max(wasted, s.waste[area].Load()))
	}
	return err
}

// Compact gives back the disk space of what has been erased or replaced in the rows of a span and of its past, and in the
// segments of their spaces. It rewrites their tables, so it is worth it only after much has gone.
func (s *Store) Compact(ctx context.Context, span region.Span) error {
	if err := s.flush(ctx); err != nil {
		return err
	}
	err := s.compactSpan(ctx, span)
	for _, shape := range s.options.Shapes {
		if within := span.Intersect(region.Prefix([]byte{shape.Space})); err == nil && !within.Empty() && s.hasPast[shape.Space].Load() {
			err = s.compactSpan(ctx, pastSpan(shape, within))
		}
	}
	return err
}

func (s *Store) compactSpan(ctx context.Context, span region.Span) error {
	err := s.compactInSlices(ctx, span)
	for space := range byte(lastSpace + 1) {
		if err == nil && s.folded[space].Load() && !span.Intersect(region.Prefix([]byte{space})).Empty() {
			err = s.reclaimArea(ctx, storedAreas+int(space))
		}
	}
	return err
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

// AwaitRest returns once no table is being written, or is waiting to be deleted.
func (s *Store) AwaitRest() {
	for m := s.db.Metrics(); m.Flush.NumInProgress+m.Compact.NumInProgress+m.Table.ObsoleteCount > 0; m = s.db.Metrics() {
		time.Sleep(time.Millisecond)
	}
}
