package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"runtime"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

var errNoShape = errors.New("the keys of this space are not kept in segments")

func (s *Store) shapeOf(space byte) (shape segment.Shape, folds bool) {
	for _, shape := range s.shapes {
		if shape.Space == space {
			return shape, true
		}
	}
	return shape, false
}

// rewrite is one atomic change to rows and segments. Whoever makes it has claimed its keys, and must end it with finish.
type rewrite struct {
	store *Store
	batch *pebble.Batch
	// view is the state before the change. It is opened when it is first needed.
	view *View
	// encoding are the lists that are being made into segments, in key order.
	encoding []*encoding
	dropped  []uint64
	value    []byte
	err      error
}

func (s *Store) newRewrite() *rewrite { return &rewrite{store: s, batch: s.db.NewBatch()} }

func (r *rewrite) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *rewrite) before() *View {
	if r.view == nil && r.err == nil {
		r.view, r.err = r.store.View()
	}
	return r.view
}

func (r *rewrite) setRow(e Entry) {
	r.value = append(binary.BigEndian.AppendUint64(r.value[:0], uint64(e.Version)), e.Value...)
	r.fail(r.batch.Set(e.Key, r.value, nil))
}

// drop deletes a segment.
func (r *rewrite) drop(l *listing) {
	key := storedKey(l.last[0], l.number)
	r.fail(errors.Join(r.batch.Delete(appendListingKey(nil, l.last), nil), r.batch.DeleteSized(key, uint32(l.bytes), nil)))
	r.store.waste.add(key, l.bytes)
	r.dropped = append(r.dropped, l.number)
}

// fold makes segments of the entries in a span, with some changes to them, and deletes its rows. It takes over
// the changes. The caller drops the segments that reach into the span, and folds what else they have.
func (r *rewrite) fold(shape segment.Shape, span region.Span, changes *entryList) {
	v := r.before()
	if v == nil {
		return
	}
	v.Confine(span)
	merged, next := newEntryList(), 0
	takeChangesBelow := func(key []byte) {
		for ; next < changes.len() && bytes.Compare(changes.at(next).Key, key) < 0; next++ {
			merged.add(changes.at(next), changes.items[next].forgotten)
		}
	}
	anyOld := false
	r.fail(v.Scan(span, nil, func(e Entry) bool {
		takeChangesBelow(e.Key)
		if next == changes.len() || !bytes.Equal(changes.at(next).Key, e.Key) {
			merged.add(e, false)
		}
		anyOld = true
		return true
	}))
	if anyOld {
		takeChangesBelow(span.Hi)
	} else {
		merged, changes = changes, merged
	}
	changes.recycle()
	r.deleteRows(v, span)
	r.encode(shape, merged)
}

// deleteRows takes a view that is confined to the span.
func (r *rewrite) deleteRows(v *View, span region.Span) {
	doomed := run{batch: r.batch}
	for v.rows.start(span.Lo, span.Hi); v.rows.valid; v.rows.next() {
		doomed.add(v.rows.Key())
		r.store.waste.add(v.rows.Key(), len(v.rows.Value()))
	}
	doomed.end()
	r.fail(errors.Join(doomed.err, v.rows.Error()))
}

// encode has a list made into segments. A long one is left to another goroutine, so that a large change uses every core.
func (r *rewrite) encode(shape segment.Shape, entries *entryList) {
	for len(r.encoding) > runtime.GOMAXPROCS(0) {
		r.takeEncoded()
	}
	e := &encoding{shape: shape, entries: entries, size: r.store.options.segmentEntries()}
	r.encoding = append(r.encoding, e)
	if entries.len() < segment.MaxEntries/16 {
		e.run()
	} else {
		e.done.Go(e.run)
	}
}

func (r *rewrite) takeEncoded() {
	e := r.encoding[0]
	r.encoding = r.encoding[1:]
	e.done.Wait()
	for _, made := range e.made {
		r.add(&made.listing, made.stored)
	}
	for _, i := range e.misfits {
		r.setRow(e.entries.at(i))
	}
	e.entries.recycle()
}

// add stores a segment under a new number.
func (r *rewrite) add(l *listing, stored []byte) {
	l.number, l.bytes = r.store.segmentNumber.Add(1), len(stored)
	r.store.folded[l.last[0]].Store(true)
	r.fail(errors.Join(r.batch.Set(storedKey(l.last[0], l.number), stored, nil), r.batch.Set(appendListingKey(nil, l.last), l.encode(), nil)))
}

// finish applies the change, unless it has failed or err is set.
func (r *rewrite) finish(err error) error {
	for len(r.encoding) > 0 {
		r.takeEncoded()
	}
	if r.view != nil {
		r.fail(r.view.Close())
	}
	err = r.store.commit(r.batch, errors.Join(err, r.err))
	for _, number := range r.dropped {
		r.store.cache.Drop(number)
	}
	return err
}

// encoding is the work of making one list of entries into segments of about equal size.
type encoding struct {
	shape   segment.Shape
	entries *entryList
	size    int
	done    sync.WaitGroup

	made []madeSegment
	// misfits are the entries whose keys lack the shape. They stay rows.
	misfits []int
}

type madeSegment struct {
	listing
	stored []byte
}

var builders = sync.Pool{New: func() any { return new(segment.Builder) }}

func (e *encoding) run() {
	builder := builders.Get().(*segment.Builder)
	defer builders.Put(builder)
	builder.Shape = e.shape
	share := e.entries.len()/(e.entries.len()/(e.size+1)+1) + 1
	var l listing
	finish := func() {
		l.entries = builder.Len()
		e.made, l = append(e.made, madeSegment{l, builder.Finish().Encode()}), listing{}
	}
	for i, item := range e.entries.items {
		if item.forgotten {
			continue
		}
		entry := e.entries.at(i)
		if builder.Full() || builder.Len() >= share && e.mayCut(builder.Len(), l.last, entry.Key) {
			finish()
		}
		if !builder.Add(entry.Key, uint64(entry.Version), entry.Value) {
			e.misfits = append(e.misfits, i)
			continue
		}
		if l.first == nil {
			l.first = entry.Key
		}
		l.last = entry.Key
		l.count(entry.Version)
	}
	if builder.Len() > 0 {
		finish()
	}
}

// mayCut lets a segment that has its share go on for a little, to finish its last row.
func (e *encoding) mayCut(entries int, last, next []byte) bool {
	return entries >= e.size || !bytes.HasPrefix(next, e.shape.Head(last))
}
