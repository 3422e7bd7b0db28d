package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// Zeal says how few rows are worth rewriting a segment for.
type Zeal int

const (
	// WhenDense folds rows that number an eighth of their segment. It bounds what a stream of writes costs.
	WhenDense Zeal = denseShare
	// WhenSeveral folds those that number a thousandth, from which they slow the reading of columns down.
	WhenSeveral Zeal = 1000
	// WhenAny folds every row.
	WhenAny Zeal = segment.MaxEntries + 1
)

// Foldable returns a count that rises whenever there may be new rows to fold.
func (s *Store) Foldable() uint64 { return s.foldable.Load() }

// Fold makes rows into segments, in steps that are each atomic, and returns the bytes of those it took in. It changes no entry.
// After each step it calls rest, holding no claim, and stops if that fails. It uses no clock.
func (s *Store) Fold(zeal Zeal, rest func() error) (folded int, err error) {
	if s.options.ReadOnly {
		return 0, pebble.ErrReadOnly
	}
	for _, shape := range s.shapes {
		for left := region.Prefix([]byte{shape.Space}); !left.Empty(); {
			step, err := s.nextFold(shape, left, zeal)
			if err == nil && step.rows > 0 {
				err = s.foldSpan(shape, step.span)
			}
			if err == nil && !step.span.Empty() {
				folded, err = folded+step.bytes, rest()
			}
			if err != nil {
				return folded, err
			}
			left.Lo = step.resume
		}
	}
	return folded, nil
}

// foldStep is a span with so many rows to fold, of so many bytes. If there are none, the span is what has been looked at.
type foldStep struct {
	span        region.Span
	rows, bytes int
	resume      []byte
}

// nextFold looks through a bounded number of rows for some that are worth folding.
func (s *Store) nextFold(shape segment.Shape, within region.Span, zeal Zeal) (step foldStep, err error) {
	v, err := s.View()
	if err != nil {
		return step, err
	}
	defer func() { err = errors.Join(err, v.Close()) }()
	v.Confine(within)
	rows, most := &v.rows, 4*s.options.segmentEntries()
	rows.start(within.Lo, within.Hi)
	for looked := 0; rows.valid; {
		if looked >= most {
			resume := bytes.Clone(rows.Key())
			return foldStep{span: region.Span{Lo: within.Lo, Hi: resume}, resume: resume}, nil
		}
		home, end := s.homeOf(v, rows.Key()), within.Hi
		if home != nil && bytes.Compare(rows.Key(), home.last) <= 0 {
			end = after(home.last)
		}
		step = foldStep{span: region.Span{Lo: bytes.Clone(rows.Key())}}
		for ; rows.valid && bytes.Compare(rows.Key(), end) < 0 && step.rows < most && step.bytes < maxPendingBytes; rows.next() {
			if shape.Fits(rows.Key()) || isBlank(rows.Value()) {
				step.rows++
			}
			looked, step.bytes = looked+1, step.bytes+len(rows.Key())+len(rows.Value())
			step.span.Hi = append(append(step.span.Hi[:0], rows.Key()...), 0)
		}
		step.resume = step.span.Hi
		neighbours := s.options.leastFolded()
		// Rows in a gap join the segment beside them, unless they are enough for one of their own.
		if home != nil && (step.rows < s.options.segmentEntries()/2 || !home.extent().Intersect(step.span).Empty()) {
			step.span, neighbours = region.Union([]region.Span{step.span, home.extent()}).Hull(), max(neighbours, home.entries)
		}
		if step.rows > neighbours/int(zeal) || step.bytes >= maxPendingBytes && step.rows > 0 {
			return step, nil
		}
	}
	return foldStep{resume: within.Hi}, nil
}

// homeOf returns the segment that has a key or comes next in its space, or else the one before, or nil.
func (s *Store) homeOf(v *View, key []byte) *listing {
	d := &v.segments.directory
	if s.folded[key[0]].Load() && (d.seek(key) && d.last[0] == key[0] || d.seekBelow(key) && d.last[0] == key[0]) {
		return d.clone()
	}
	return nil
}

// foldSpan replaces the rows of a span, and the segments that reach into it.
func (s *Store) foldSpan(shape segment.Shape, span region.Span) error {
	claimed, err := s.claimSegments([]region.Span{span})
	if err != nil {
		return err
	}
	defer s.claims.release(claimed)
	// The claim may be wider than is needed by now, and end within a segment.
	spans, err := s.widen([]region.Span{span})
	if err != nil {
		return err
	}
	r := s.newRewrite()
	if v := r.before(); v != nil {
		d := &v.segments.directory
		for found := d.seek(spans[0].Lo); found && bytes.Compare(d.first, spans[0].Hi) < 0; found = d.next() {
			r.drop(&d.listing)
		}
	}
	r.fold(shape, spans[0], newEntryList())
	return r.finish(nil)
}
