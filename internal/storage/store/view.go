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
	it    *pebble.Iterator
	skip  []byte
	// passed, unless empty, is a key such that the iterator is at the first entry from there on.
	passed []byte
	// end is the iterator's own upper bound.
	end []byte
}

// View pins the store's present state.
func (s *Store) View() (*View, error) {
	if err := s.Damage(); err != nil {
		return nil, err
	}
	it, err := s.db.NewIter(nil)
	if err != nil {
		return nil, err
	}
	s.views.Add(1)
	return &View{store: s, it: it}, nil
}

// Close releases the view.
func (v *View) Close() error {
	defer v.store.views.Add(-1)
	return v.store.damage.explain(v.it.Close())
}

// Confine says that the next scans lie within a span. It keeps them from wading
// through erased keys beyond it, and lets each go on from where the last one ended.
func (v *View) Confine(span region.Span) {
	v.it.SetBounds(span.Lo, span.Hi)
	v.passed, v.end = v.passed[:0], append(v.end[:0], span.Hi...)
}

// Scan visits the entries of a span that the fence admits, tombstones too, in
// order, until visit returns false. An entry's bytes last only for the visit.
func (v *View) Scan(span region.Span, fence region.Fence, visit func(Entry) bool) error {
	if err := v.store.Damage(); err != nil {
		return err
	}
	it := v.it
	span.Lo = aboveRecords(span.Lo)
	ok := it.Valid()
	if len(v.passed) == 0 || bytes.Compare(span.Lo, v.passed) < 0 || ok && bytes.Compare(it.Key(), span.Lo) < 0 {
		ok = it.SeekGE(span.Lo)
	}
	endsEarly := len(v.end) == 0 || bytes.Compare(span.Hi, v.end) < 0
	for v.passed = v.passed[:0]; ok; {
		key := it.Key()
		if endsEarly && bytes.Compare(key, span.Hi) >= 0 {
			break
		}
		v.skip = nil
		if len(fence) > 0 && !fence.Admits(key) {
			v.skip = fence.Skip(key)
		} else if stored := it.Value(); len(stored) < versionBytes {
			return v.store.noteShort(key)
		} else if !visit(decode(key, stored)) {
			return nil
		}
		if v.skip == nil || bytes.Compare(v.skip, key) <= 0 {
			ok = it.Next()
		} else if span.Contains(v.skip) {
			ok = it.SeekGE(v.skip)
		} else {
			return nil
		}
	}
	v.passed = append(v.passed, span.Hi...)
	return v.store.damage.explain(it.Error())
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
