package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// View is the store as it was at one moment. It belongs to one goroutine and must be closed.
type View struct {
	store *Store
	cursor
	skip []byte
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
	s.views.Add(1)
	v := &View{store: s}
	v.rows.Iterator, v.rows.bound, v.segments.view = it, []byte{segmentMark}, v
	return v, nil
}

// Close releases the view.
func (v *View) Close() error {
	defer v.store.views.Add(-1)
	return v.store.damage.explain(errors.Join(v.segments.close(), v.rows.Close()))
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
	c := &v.cursor
	for c.start(span.Lo, span.Hi); ; {
		e, hidden, found := c.entry()
		// A segment that has failed must not look as if it had ended.
		if !found || !c.fromSegment && c.segments.failure() != nil {
			break
		}
		v.skip = nil
		if len(fence) > 0 && !fence.Admits(e.Key) {
			v.skip = fence.Skip(e.Key)
		} else if !hidden && !visit(e) {
			return nil
		}
		if v.skip == nil || bytes.Compare(v.skip, e.Key) <= 0 {
			c.next()
		} else if span.Contains(v.skip) {
			c.skipTo(v.skip)
		} else {
			return nil
		}
	}
	if err := c.failure(); err != nil {
		return v.store.damage.explain(err)
	}
	v.rows.finish()
	return nil
}

// SkipTo, called during a visit, makes the scan go on from a higher key.
func (v *View) SkipTo(key []byte) { v.skip = key }

// ScanSet is Scan over each span of a set.
func (v *View) ScanSet(set region.Set, visit func(Entry) bool) error {
	fence := region.NewFence(set.Cuts)
	more := len(set.Spans) > 0
	if more {
		v.Confine(set.Spans.Hull())
	}
	for i := 0; more && i < len(set.Spans); i++ {
		err := v.Scan(set.Spans[i], fence, func(e Entry) bool {
			more = visit(e)
			return more
		})
		if err != nil {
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

// Tally sums up the entries of a set.
func (s *Store) Tally(set region.Set) (Tally, error) {
	var t Tally
	err := s.Scan(set, func(e Entry) bool {
		s.countIn(&t, e.Key, e.Version)
		return true
	})
	return t, err
}
