package store

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// View is the store as it was at one moment. It belongs to one goroutine and must be closed.
type View struct {
	store *Store
	cursor
	skip []byte

	// at, unless 0, is the stamp whose state Scan and Tables show. fromPast says that their last entry came from past.
	at       uint64
	past     pastCursor
	fromPast bool
	// chain and pastKey are the buffers of Changes.
	chain   Chain
	pastKey []byte
}

var rowBounds = pebble.IterOptions{LowerBound: []byte{1}, UpperBound: []byte{segmentMark}}

// View pins the store's present state.
func (s *Store) View() (*View, error) { return s.viewWith(rowBounds) }

func (s *Store) viewWith(options pebble.IterOptions) (*View, error) {
	if err := s.Damage(); err != nil {
		return nil, err
	}
	it, err := s.db.NewIter(&options)
	if err != nil {
		return nil, err
	}
	return s.viewOn(it), nil
}

func (s *Store) viewOn(it *pebble.Iterator) *View {
	s.views.Add(1)
	v := &View{store: s}
	v.rows.Iterator, v.rows.bound, v.segments.view = it, []byte{segmentMark}, v
	return v
}

// At makes Scan and Tables show each key as it was at a stamp, or with 0 as it is. They then take spans within one space.
// A key that keeps no history is left out if it has changed since.
func (v *View) At(stamp uint64) {
	v.at, v.segments.window = stamp, window{}
	if stamp != 0 {
		v.segments.window.below = stamp + 1
	}
}

// These four are the cursor's, with the puts that stood at the view's stamp and have ended since.

func (v *View) start(span region.Span) {
	v.cursor.start(span.Lo, span.Hi)
	v.past.valid = false
	if v.at != 0 {
		v.past.start(v, span, v.at, v.at)
	}
}

func (v *View) entry() (e Entry, hidden, found bool) {
	e, hidden, found = v.cursor.entry()
	v.fromPast = v.past.valid && (!found || bytes.Compare(v.past.Key, e.Key) <= 0)
	if !v.fromPast {
		return e, hidden, found
	}
	if !found || !bytes.Equal(v.past.Key, e.Key) {
		v.fromRow, v.fromSegment = false, false
	}
	return v.past.Entry, false, true
}

func (v *View) next() {
	v.cursor.next()
	if v.fromPast {
		v.past.next()
	}
}

func (v *View) failure() error { return cmp.Or(v.cursor.failure(), v.past.failure()) }

// Close releases the view.
func (v *View) Close() error {
	defer v.store.views.Add(-1)
	return v.store.damage.explain(errors.Join(v.past.close(), v.segments.close(), v.rows.Close()))
}

// amongRows keeps a span, which a peer may have chosen, out of the node's own records and of the directory.
func amongRows(span region.Span) region.Span {
	if isRecord(span.Lo) {
		span.Lo = rowBounds.LowerBound
	}
	if len(span.Hi) > 0 && span.Hi[0] == segmentMark {
		span.Hi = rowBounds.UpperBound
	}
	if span.Empty() {
		span.Hi = span.Lo
	}
	return span
}

// Confine says that the next scans lie within a span. It keeps them from wading
// through erased keys beyond it, and lets each go on from where the last one ended.
func (v *View) Confine(span region.Span) {
	span = amongRows(span)
	v.rows.confine(span.Lo, span.Hi)
}

// Scan visits the entries of a span that the fence admits, tombstones too, in
// order, until visit returns false. An entry's bytes last only for the visit.
func (v *View) Scan(span region.Span, fence region.Fence, visit func(Entry) bool) error {
	span = amongRows(span)
	if err := v.store.Damage(); err != nil || span.Empty() {
		return err
	}
	for v.start(span); ; {
		e, hidden, found := v.entry()
		// A segment that has failed must not look as if it had ended.
		if !found || !v.fromSegment && v.segments.failure() != nil || v.at != 0 && v.past.failure() != nil {
			break
		}
		v.skip = nil
		if len(fence) > 0 && !fence.Admits(e.Key) {
			v.skip = fence.Skip(e.Key)
		} else if !hidden && !visit(e) {
			return nil
		}
		if v.skip == nil || bytes.Compare(v.skip, e.Key) <= 0 {
			v.next()
		} else if span.Contains(v.skip) {
			v.skipTo(v.skip)
			v.past.skipTo(v.skip)
		} else {
			return nil
		}
	}
	if err := v.failure(); err != nil {
		return v.store.damage.explain(err)
	}
	v.rows.finish()
	return nil
}

// SkipTo, called during a visit, makes the scan go on from a higher key.
func (v *View) SkipTo(key []byte) { v.skip = key }

// ScanSet is Scan over each span of a set.
func (v *View) ScanSet(set region.Set, visit func(Entry) bool) error {
	return v.overSpans(set, func(span region.Span, fence region.Fence) (more bool, err error) {
		more = true
		err = v.Scan(span, fence, func(e Entry) bool {
			more = visit(e)
			return more
		})
		return more, err
	})
}

func (v *View) overSpans(set region.Set, scan func(region.Span, region.Fence) (more bool, err error)) error {
	if len(set.Spans) > 0 {
		v.Confine(set.Spans.Hull())
	}
	fence := region.NewFence(set.Cuts)
	for _, span := range set.Spans {
		if more, err := scan(span, fence); !more || err != nil {
			return err
		}
	}
	return nil
}

// Scan is ScanSet on a view of its own.
func (s *Store) Scan(set region.Set, visit func(Entry) bool) error {
	view, err := s.View()
	if err != nil {
		return err
	}
	return errors.Join(view.ScanSet(set, visit), view.Close())
}
