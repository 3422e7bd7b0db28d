package store

import (
	"bytes"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

const (
	// Changes to one in denseShare of a segment's entries are worth rewriting it. Fewer become rows.
	denseShare = 8
	// maxPendingBytes of changes are folded even if more follow in the same place.
	maxPendingBytes = 8 << 20
)

// editor takes changes in key order, and makes segments where they are dense and rows elsewhere.
//
// It gathers the changes that belong to one home: a segment and the gap before it, or the gap after a space's last segment.
type editor struct {
	*rewrite
	shape   segment.Shape
	pending *entryList
	// home is nil for the gap after the last segment.
	home *listing
	// unfolded, unless nil, says that the home has been dropped, and is the first key of it that has yet to be folded anew.
	unfolded []byte
	// settled says that shape and home are those of the last change.
	settled bool
}

func (s *Store) newEditor() *editor { return &editor{rewrite: s.newRewrite(), pending: newEntryList()} }

// change sets the entry of a key in a space with a shape, or forgets it.
func (e *editor) change(entry Entry, forgotten bool) {
	if !e.settled || entry.Key[0] != e.shape.Space || e.home != nil && bytes.Compare(entry.Key, e.home.last) > 0 {
		e.leaveHome()
		e.findHome(entry.Key)
	} else if e.pending.len() >= 4*e.store.options.segmentEntries() || len(e.pending.bytes) >= maxPendingBytes {
		e.foldPending(false)
	}
	e.pending.add(entry, forgotten)
}

// suggestCut says that the changes so far end a shard, and so had best end a segment.
func (e *editor) suggestCut() {
	if e.pending.len() >= e.store.options.leastFolded() && e.dense() {
		e.foldPending(false)
	}
}

func (e *editor) findHome(key []byte) {
	e.shape, _ = e.store.shapeOf(key[0])
	e.home, e.settled = nil, true
	v := e.before()
	if v == nil || !e.store.folded[key[0]].Load() {
		return
	}
	if d := &v.segments.directory; d.seek(key) && d.last[0] == key[0] {
		e.home = d.clone()
	}
}

func (l listing) clone() *listing {
	l.first, l.last = bytes.Clone(l.first), bytes.Clone(l.last)
	return &l
}

// reachesHome reports whether the pending changes go beyond the gap.
func (e *editor) reachesHome() bool {
	return e.home != nil && e.pending.len() > 0 && bytes.Compare(e.pending.lastKey(), e.home.first) >= 0
}

func (e *editor) dense() bool {
	switch {
	case e.unfolded != nil:
		return true
	case e.reachesHome():
		return e.pending.len() > e.home.entries/denseShare
	}
	return e.pending.len() >= e.store.options.leastFolded()
}

// foldPending folds the pending changes and what lies among them, and if toEnd the rest of a home that they have reached.
func (e *editor) foldPending(toEnd bool) {
	span := region.Span{Lo: e.unfolded}
	if span.Lo == nil {
		span.Lo = bytes.Clone(e.pending.at(0).Key)
	}
	if e.pending.len() > 0 {
		span.Hi = after(e.pending.lastKey())
	}
	if e.unfolded == nil && e.reachesHome() {
		e.drop(e.home)
		e.unfolded = e.home.first
		if bytes.Compare(e.home.first, span.Lo) < 0 {
			span.Lo = e.home.first
		}
	}
	if e.unfolded != nil {
		if toEnd {
			span.Hi = after(e.home.last)
		}
		e.unfolded = span.Hi
	}
	e.fold(e.shape, span, e.pending)
	e.pending = newEntryList()
}

func (e *editor) leaveHome() {
	if e.dense() {
		e.foldPending(true)
	}
	for i, item := range e.pending.items {
		switch entry := e.pending.at(i); {
		case !item.forgotten:
			e.setRow(entry)
		case e.home != nil && bytes.Compare(entry.Key, e.home.first) >= 0:
			e.fail(e.batch.Set(entry.Key, []byte(blank), nil))
		default:
			e.fail(e.batch.Delete(entry.Key, nil))
		}
	}
	e.store.foldable.Add(uint64(e.pending.len()))
	e.pending.clear()
	e.unfolded, e.settled = nil, false
}

// finish applies the changes, unless one has failed or err is set.
func (e *editor) finish(err error) error {
	e.leaveHome()
	e.pending.recycle()
	return e.rewrite.finish(err)
}
