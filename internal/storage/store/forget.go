package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// longRun neighbouring rows are deleted as a range. A deletion of one key takes as much room as the key, and slows scans, until it is compacted.
const longRun = 64

// Collect forgets the tombstones of a set that pass the test, and the puts that were replaced when a tombstone that passes
// could have been. It does all or none, and returns the change to the set's tally.
func (s *Store) Collect(set region.Set, expired func(Version) bool) (Tally, error) {
	var change Tally
	err := s.forget(set, true, func(e Entry, ended uint64) bool {
		gone := expired(NewVersion(ended, false)) && (!e.Version.Live() || ended > e.Version.Stamp())
		if gone {
			change.removePast(e.Key, e.Version)
		}
		return gone
	})
	return change, err
}

// Erase forgets the entries of a region, all or none, but for those in the regions to keep.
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
		return s.forget(set, false, nil)
	}
	fences := make([]region.Fence, len(fenced))
	for i, k := range fenced {
		fences[i] = region.NewFence(k.Cuts)
	}
	return s.forget(set, false, func(e Entry, _ uint64) bool {
		for i, fence := range fences {
			if fence.Admits(e.Key) && fenced[i].Spans.Hull().Contains(e.Key) {
				return false
			}
		}
		return true
	})
}

// forget drops the entries of a set that pass the test. The test may be nil if the set has no cuts, and then all go.
// It is told when a past put ended, and otherwise the entry's own stamp. With sparesLive it need not be asked about live keys.
func (s *Store) forget(set region.Set, sparesLive bool, doomed func(e Entry, ended uint64) bool) error {
	if len(set.Spans) == 0 {
		return s.Damage()
	}
	claimed, err := s.claimSegments(s.withPasts(s.bySpace(set.Spans.Hull())))
	if err != nil {
		return err
	}
	defer s.claims.release(claimed)
	view, err := s.View()
	if err != nil {
		return err
	}
	f := forgetting{editor: s.newEditor(), scanned: view, fence: region.NewFence(set.Cuts), doomed: doomed, sparesLive: sparesLive}
	for _, forgetIn := range []func(region.Span){f.forgetIn, f.forgetPast} {
		for _, span := range set.Spans {
			for _, inSpace := range s.bySpace(span) {
				forgetIn(inSpace)
			}
		}
	}
	return f.finish(view.Close())
}

// forgetting is one call of Store.forget.
type forgetting struct {
	*editor
	scanned    *View
	fence      region.Fence
	doomed     func(e Entry, ended uint64) bool
	sparesLive bool
}

// forgetIn takes a span within one space.
func (f *forgetting) forgetIn(span region.Span) {
	switch _, folds := f.store.shapeOf(span.Lo[0]); {
	case f.doomed != nil:
		f.forgetEach(span, folds)
	case folds:
		f.forgetSegments(span)
	default:
		f.eraseRows(span)
	}
}

func (f *forgetting) forgetEach(span region.Span, folds bool) {
	rows := run{batch: f.batch}
	f.scanned.Confine(span)
	f.scanned.segments.window = window{onlyTombstones: f.sparesLive && folds}
	// The fence is applied here, since a key that it keeps out ends a run.
	f.fail(f.scanned.Scan(span, nil, func(e Entry) bool {
		switch {
		case !f.fence.Admits(e.Key):
			rows.end()
			f.scanned.SkipTo(f.fence.Skip(e.Key))
		case f.doomed != nil && !f.doomed(e, e.Version.Stamp()):
			rows.end()
		case folds:
			f.change(Entry{Key: e.Key}, true)
		default:
			rows.add(e.Key)
			f.store.waste.add(e.Key, versionBytes+len(e.Value))
		}
		return rows.err == nil
	}))
	rows.end()
	f.fail(rows.err)
}

// forgetPast takes a span within one space.
func (f *forgetting) forgetPast(span region.Span) {
	past := &f.scanned.past
	for past.start(f.scanned, span, 0, 0); past.valid && f.err == nil; {
		if !f.fence.Admits(past.Key) {
			if skip := f.fence.Skip(past.Key); bytes.Compare(skip, past.Key) > 0 {
				if !span.Contains(skip) {
					break
				}
				past.skipTo(skip)
				continue
			}
		} else if f.doomed == nil || f.doomed(past.Entry, past.ended) {
			f.change(Entry{Key: past.stored}, true)
		}
		past.next()
	}
	f.fail(past.failure())
}

// forgetSegments forgets all of a span. It drops the segments that lie wholly within it unread.
func (f *forgetting) forgetSegments(span region.Span) {
	d := &f.scanned.segments.directory
	var whole []*listing
	for found := d.seek(span.Lo); found && bytes.Compare(d.last, span.Hi) < 0; found = d.next() {
		if bytes.Compare(d.first, span.Lo) >= 0 {
			whole = append(whole, d.clone())
		}
	}
	if len(whole) == 0 {
		f.forgetEach(span, true)
		return
	}
	inner := region.Span{Lo: whole[0].first, Hi: after(whole[len(whole)-1].last)}
	f.forgetEach(region.Span{Lo: span.Lo, Hi: inner.Lo}, true)
	f.leaveHome()
	for _, l := range whole {
		f.drop(l)
	}
	f.eraseRows(inner)
	f.forgetEach(region.Span{Lo: inner.Hi, Hi: span.Hi}, true)
}

// eraseRows covers only the keys that are there, since Pebble rewrites every table under a range deletion.
func (f *forgetting) eraseRows(span region.Span) {
	f.scanned.Confine(span)
	rows := f.scanned.rows
	if rows.First() {
		first := bytes.Clone(rows.Key())
		if rows.Last() {
			f.fail(f.batch.DeleteRange(first, after(rows.Key()), nil))
			f.store.waste.of(first).Store(unknownWaste)
		}
	}
	f.fail(rows.Error())
}

// run deletes keys that have no other key between them.
type run struct {
	batch *pebble.Batch
	// keys are the first longRun keys, of which the last is kept the latest.
	keys [][]byte
	err  error
}

func (r *run) add(key []byte) {
	if len(r.keys) < longRun {
		r.keys = append(r.keys, bytes.Clone(key))
	} else {
		r.keys[longRun-1] = append(r.keys[longRun-1][:0], key...)
	}
}

func (r *run) end() {
	if len(r.keys) == longRun {
		r.err = errors.Join(r.err, r.batch.DeleteRange(r.keys[0], region.Point(r.keys[longRun-1]).Hi, nil))
	} else {
		for _, key := range r.keys {
			r.err = errors.Join(r.err, r.batch.Delete(key, nil))
		}
	}
	r.keys = r.keys[:0]
}
