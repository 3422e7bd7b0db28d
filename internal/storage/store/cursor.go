package store

import (
	"bytes"
	"cmp"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// rowCursor walks the rows of a view, up to the end of a span.
type rowCursor struct {
	*pebble.Iterator
	// valid says that it is at a row below end.
	valid bool
	end   []byte
	// passed, unless empty, is a key such that the iterator is at the first row from there on.
	passed []byte
	// bound is the iterator's own upper bound, and endsEarly says that end is below it.
	bound     []byte
	endsEarly bool
}

func (c *rowCursor) confine(lo, hi []byte) {
	c.SetBounds(lo, hi)
	c.passed, c.bound = c.passed[:0], append(c.bound[:0], hi...)
}

func (c *rowCursor) start(lo, hi []byte) {
	c.end, c.endsEarly = hi, bytes.Compare(hi, c.bound) < 0
	if len(c.passed) == 0 || bytes.Compare(lo, c.passed) < 0 || c.Valid() && bytes.Compare(c.Key(), lo) < 0 {
		c.SeekGE(lo)
	}
	c.passed = c.passed[:0]
	c.arrive(c.Valid())
}

func (c *rowCursor) arrive(found bool) {
	c.valid = found && (!c.endsEarly || bytes.Compare(c.Key(), c.end) < 0)
}

func (c *rowCursor) next() { c.arrive(c.Next()) }

func (c *rowCursor) skipTo(key []byte) {
	if c.valid && bytes.Compare(c.Key(), key) < 0 {
		c.arrive(c.SeekGE(key))
	}
}

// finish is called once every row below end has been passed.
func (c *rowCursor) finish() { c.passed = append(c.passed, c.end...) }

// window picks entries by their versions. The zero value picks all.
type window struct {
	// Stamps must lie between after and, unless it is 0, below.
	after, below   uint64
	onlyTombstones bool
}

func (w window) has(v Version) bool {
	return (w.after == 0 || v.Stamp() > w.after) && (w.below == 0 || v.Stamp() < w.below) && (!w.onlyTombstones || !v.Live())
}

// misses and covers report whether a segment is sure to have no entry in the window, and none outside it.
func (w window) misses(l *listing) bool {
	return l.newest <= w.after || w.below != 0 && l.oldest >= w.below || w.onlyTombstones && l.tombstones == 0
}

func (w window) covers(l *listing) bool {
	return (w.after == 0 || l.oldest > w.after) && (w.below == 0 || l.newest < w.below) && !w.onlyTombstones
}

// segmentCursor walks the entries in the segments of a view, up to the end of a span.
type segmentCursor struct {
	directory
	// within says that it is in the listed segment, at an entry that may lie at or beyond end.
	within bool
	at     int
	end    []byte
	// whole says that the segment ends below end.
	whole bool
	// window applies to the view's rows too.
	window  window
	speller segment.Speller
}

func (c *segmentCursor) start(lo, hi []byte) {
	c.end = hi
	c.enter(c.view.store.mayHaveSegments(lo, hi) && c.seek(lo), lo)
}

// enter goes to the first entry from a key on, if a listing was found.
func (c *segmentCursor) enter(found bool, from []byte) {
	for found && c.window.misses(&c.listing) {
		found = bytes.Compare(c.last, c.end) < 0 && c.next()
	}
	c.within, c.at = found && bytes.Compare(c.first, c.end) < 0, 0
	if !c.within {
		return
	}
	c.whole = bytes.Compare(c.last, c.end) < 0
	if bytes.Compare(from, c.first) <= 0 {
		return
	}
	r := c.open(false)
	c.within = r != nil
	if c.within {
		c.advanceTo(r.Seek(from))
	}
}

// advanceTo moves to a later entry of the segment, or from its end to the next segment.
func (c *segmentCursor) advanceTo(entry int) {
	c.at = entry
	if entry >= c.entries {
		c.enter(c.whole && c.next(), nil)
	}
}

// skipTo never moves back, though the window may have let it pass the key already.
func (c *segmentCursor) skipTo(key []byte) {
	if !c.within || bytes.Compare(key, c.first) <= 0 {
		return
	}
	number, at := c.number, c.at
	c.enter(c.seek(key), key)
	if c.number == number {
		c.at = max(c.at, at)
	}
}

// entry returns the one that it is at, if there is one below end. Its bytes last until the next call.
func (c *segmentCursor) entry() (e Entry, found bool) {
	if c.within && c.window != (window{}) {
		c.passOverUnwanted()
	}
	if !c.within {
		return e, false
	}
	r := c.reader
	if r == nil {
		r = c.open(c.whole)
	}
	if r != nil {
		var version uint64
		e.Key, version, e.Value = c.speller.Entry(r, c.at)
		e.Version = Version(version)
	}
	c.within = r != nil && r.Err() == nil && (c.whole || bytes.Compare(e.Key, c.end) < 0)
	return e, c.within
}

// passOverUnwanted moves on to an entry in the window, without spelling those on the way.
func (c *segmentCursor) passOverUnwanted() {
	for c.within && !c.window.covers(&c.listing) {
		r := c.open(false)
		if r == nil || c.window.has(Version(r.Version(c.at))) {
			return
		}
		end := c.entries
		if !c.whole {
			end = r.Seek(c.end)
		}
		for c.at < end && !c.window.has(Version(r.Version(c.at))) {
			c.at++
		}
		if c.at < end {
			return
		}
		c.advanceTo(c.entries)
	}
}

// mayHaveSegments is false if no space from one key to another has any.
func (s *Store) mayHaveSegments(lo, hi []byte) bool {
	for space := int(lo[0]); space <= int(hi[0]); space++ {
		if s.folded[space].Load() {
			return true
		}
	}
	return false
}

// cursor walks the entries of a view: its rows, laid over its segments.
type cursor struct {
	rows     rowCursor
	segments segmentCursor
	// fromRow and fromSegment say which of the two are at the key of the last entry.
	fromRow, fromSegment bool
	err                  error
}

func (c *cursor) start(lo, hi []byte) {
	c.rows.start(lo, hi)
	c.segments.start(lo, hi)
}

// entry returns the one that it is at. If hidden, the key has a blank or lies outside the window.
func (c *cursor) entry() (e Entry, hidden, found bool) {
	e, c.fromSegment = c.segments.entry()
	c.fromRow = c.rows.valid
	if !c.fromRow {
		return e, false, c.fromSegment
	}
	key := c.rows.Key()
	if c.fromSegment {
		order := bytes.Compare(key, e.Key)
		c.fromRow, c.fromSegment = order <= 0, order >= 0
		if !c.fromRow {
			return e, false, true
		}
	}
	stored := c.rows.Value()
	switch {
	case isBlank(stored):
		return Entry{Key: key}, true, true
	case len(stored) < versionBytes:
		c.err = c.segments.view.store.noteShort(key)
		return e, false, false
	}
	// Outside the past, only in what was salvaged can a row be the older of the two.
	if row := decode(key, stored); !c.fromSegment || row.Version >= e.Version || key[0]&pastBit != 0 {
		e = row
	}
	return e, !c.segments.window.has(e.Version), true
}

// next moves past the last entry.
func (c *cursor) next() {
	if c.fromRow {
		c.rows.next()
	}
	if c.fromSegment {
		c.segments.advanceTo(c.segments.at + 1)
	}
}

// skipTo moves to a key above the last entry's.
func (c *cursor) skipTo(key []byte) {
	c.rows.skipTo(key)
	c.segments.skipTo(key)
}

func (c *cursor) failure() error { return cmp.Or(c.err, c.rows.Error(), c.segments.failure()) }
