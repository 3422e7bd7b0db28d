package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// Segments lie under keys that start with segmentMark, above every row:
//
//	segmentMark 0 space number   the segment's stored form; the number takes eight bytes
//	segmentMark last key         its listing in the directory
//
// No two segments overlap, so the first listing from a key on is the only one that can have it.
const segmentMark = lastSpace + 1

var (
	directoryBounds = pebble.IterOptions{LowerBound: []byte{segmentMark, 1}, UpperBound: []byte{segmentMark, segmentMark}}
	storedBounds    = pebble.IterOptions{LowerBound: []byte{segmentMark, 0}, UpperBound: []byte{segmentMark, 1}}
)

func appendListingKey(dst, last []byte) []byte { return append(append(dst, segmentMark), last...) }

// storedSpan has the stored forms of a space's segments.
func storedSpan(space byte) region.Span { return region.Prefix([]byte{segmentMark, 0, space}) }

func storedKey(space byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{segmentMark, 0, space}, number)
}

// listing is what the directory says of a segment. Its value is four numbers, the first key after its length, and two stamps.
type listing struct {
	number                     uint64
	bytes, entries, tombstones int
	first, last                []byte
	// oldest and newest bound the stamps of its entries.
	oldest, newest uint64
}

// count takes in the version of one of its entries.
func (l *listing) count(v Version) {
	if l.newest == 0 || v.Stamp() < l.oldest {
		l.oldest = v.Stamp()
	}
	l.newest = max(l.newest, v.Stamp(), 1)
	l.tombstones += int(^v & 1)
}

func (l *listing) encode() (value []byte) {
	for _, n := range []uint64{l.number, uint64(l.bytes), uint64(l.entries), uint64(l.tombstones), uint64(len(l.first))} {
		value = binary.AppendUvarint(value, n)
	}
	return binary.AppendUvarint(binary.AppendUvarint(append(value, l.first...), l.oldest), l.newest)
}

// extent runs from the first key to the last.
func (l *listing) extent() region.Span {
	return region.Span{Lo: bytes.Clone(l.first), Hi: after(l.last)}
}

// after returns the lowest key above one.
func after(key []byte) []byte { return append(key[:len(key):len(key)], 0) }

// directory walks the listings of a view, and opens their segments.
type directory struct {
	view *View
	// listings and stored are made when they are first needed.
	listings, stored *pebble.Iterator
	// listing is the one that it is at, if valid. No segment ends from sought to before that one's end.
	listing
	valid   bool
	sought  []byte
	scratch []byte
	// reader is that of the listing, or nil.
	reader *segment.Reader
	err    error
}

func (d *directory) iterator(slot **pebble.Iterator, bounds *pebble.IterOptions) bool {
	if *slot == nil && d.err == nil {
		*slot, d.err = d.view.rows.Clone(pebble.CloneOptions{IterOptions: bounds})
	}
	return d.err == nil
}

// seek moves to the first segment that ends at or after a key, and reports whether there is one.
func (d *directory) seek(key []byte) bool {
	if len(d.sought) > 0 && bytes.Compare(d.sought, key) <= 0 && (!d.valid || bytes.Compare(key, d.last) <= 0) {
		return d.valid
	}
	d.sought, d.scratch = append(d.sought[:0], key...), appendListingKey(d.scratch[:0], key)
	return d.arrive(d.iterator(&d.listings, &directoryBounds) && d.listings.SeekGE(d.scratch))
}

// next moves on from a listing.
func (d *directory) next() bool {
	d.sought = append(append(d.sought[:0], d.last...), 0)
	return d.arrive(d.listings.Next())
}

// seekBelow moves to the last segment that ends before a key.
func (d *directory) seekBelow(key []byte) bool {
	d.sought, d.scratch = d.sought[:0], appendListingKey(d.scratch[:0], key)
	return d.arrive(d.iterator(&d.listings, &directoryBounds) && d.listings.SeekLT(d.scratch))
}

func (d *directory) arrive(found bool) bool {
	d.valid = found
	if !found {
		if d.err == nil {
			d.err = d.listings.Error()
		}
		return false
	}
	value, previous := fields{rest: d.listings.Value()}, d.number
	d.number, d.bytes, d.entries, d.tombstones = value.number(), int(value.number()), int(value.number()), int(value.number())
	d.first, d.last = append(d.first[:0], value.bytes()...), append(d.last[:0], d.listings.Key()[1:]...)
	d.oldest, d.newest = 0, MaxStamp
	if len(value.rest) > 0 {
		d.oldest, d.newest = value.number(), value.number()
	}
	if d.number != previous {
		d.dropReader()
	}
	if value.broken || len(d.first) == 0 || d.entries < 1 || d.entries > segment.MaxEntries {
		d.valid, d.err = false, d.view.store.noteMalformed(fmt.Errorf("the listing of the segment that ends at %.100q is malformed", d.last))
	}
	return d.valid
}

func (d *directory) dropReader() {
	d.err, d.reader = d.failure(), nil
}

// failure returns the first error of the directory, or of a segment that it has opened.
func (d *directory) failure() error {
	if d.err == nil && d.reader != nil && d.reader.Err() != nil {
		d.err = d.view.store.noteMalformed(d.reader.Err())
	}
	return d.err
}

// open returns a reader of the segment that it is at, or nil after a failure. The reader lasts as long as the view.
//
// passing says that the caller will go through much of it, once. What that decodes is kept only if the
// segment has been read lately, so that an export or a copy does not crowd out what queries need.
func (d *directory) open(passing bool) *segment.Reader {
	if d.reader != nil || d.err != nil {
		return d.reader
	}
	source, cache := &storedForm{d, d.first[0], d.number}, d.view.store.cache
	s := cache.Get(d.number)
	if s == nil {
		s = d.read(source)
		if s == nil {
			return nil
		}
		cache.Add(d.number, s)
		if passing {
			s = d.read(source)
		}
	}
	if s != nil {
		d.reader = segment.NewReader(s, source)
	}
	return d.reader
}

func (d *directory) read(source *storedForm) *segment.Segment {
	stored, err := source.Stored()
	if err != nil {
		d.err = err
		return nil
	}
	s, err := segment.Open(stored)
	if err == nil && segment.NewReader(s, nil).Len() != d.entries {
		err = fmt.Errorf("%w: it differs from its listing", segment.ErrMalformed)
	}
	if err != nil {
		d.err = d.view.store.noteMalformed(err)
		return nil
	}
	return s
}

// find returns the entry that the segments have of a key, if any.
func (d *directory) find(key []byte) (version Version, value []byte, found bool) {
	if !d.view.store.folded[key[0]].Load() || !d.seek(key) || bytes.Compare(key, d.first) < 0 {
		return 0, nil, false
	}
	r := d.open(false)
	if r == nil {
		return 0, nil, false
	}
	at, found := r.Lookup(key)
	if !found {
		return 0, nil, false
	}
	return Version(r.Version(at)), []byte(r.Value(at)), true
}

func (d *directory) close() error {
	err := d.failure()
	for _, it := range []*pebble.Iterator{d.listings, d.stored} {
		if it != nil {
			err = errors.Join(err, it.Close())
		}
	}
	return err
}

// storedForm is the segment.Source of one segment in a view.
type storedForm struct {
	directory *directory
	space     byte
	number    uint64
}

func (f *storedForm) Stored() ([]byte, error) {
	d, key := f.directory, storedKey(f.space, f.number)
	if !d.iterator(&d.stored, &storedBounds) {
		return nil, d.err
	}
	if it := d.stored; it.Valid() && bytes.Equal(it.Key(), key) || it.SeekPrefixGE(key) {
		return it.ValueAndErr()
	}
	if err := d.stored.Error(); err != nil {
		return nil, d.view.store.damage.explain(err)
	}
	return nil, d.view.store.noteMalformed(fmt.Errorf("segment %d is listed, and missing", f.number))
}

// noteMalformed reports what Pebble holds intact but makes no sense. Pebble does not tell which file it came from.
func (s *Store) noteMalformed(cause error) error {
	if errors.Is(cause, ErrDamaged) {
		return cause
	}
	return s.damage.note(damaged(s.options.Dir, cause))
}

// surveySegments finds the spaces that have segments, and the highest number that one has.
func (s *Store) surveySegments() error {
	it, err := s.db.NewIter(&storedBounds)
	if err != nil {
		return err
	}
	for more := it.Last(); more; {
		key := it.Key()
		if len(key) != len(storedKey(0, 0)) {
			return errors.Join(s.noteMalformed(fmt.Errorf("the key %.100q names no segment", key)), it.Close())
		}
		s.folded[key[2]].Store(true)
		s.segmentNumber.Store(max(s.segmentNumber.Load(), binary.BigEndian.Uint64(key[3:])))
		more = it.SeekLT(storedSpan(key[2]).Lo)
	}
	return s.damage.explain(it.Close())
}
