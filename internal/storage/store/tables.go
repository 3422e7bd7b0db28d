package store

import (
	"bytes"
	"sort"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// shortRun entries of a segment are cheaper to copy into a new table than to give a table of their own.
const shortRun = 48

// Tables visits the live entries of a span as tables, in order, until visit returns false or an error. The span lies
// in one space that Options.Shapes lists, and keys without its shape are left out. A table lasts as long as the view.
//
// Most tables are stretches of stored segments, and cost nothing until they are read. Those around recent
// changes are made for the call. If a table's Err is not nil after its visit, that is returned.
func (v *View) Tables(span region.Span, visit func(*segment.Table) (more bool, err error)) error {
	span = amongRows(span)
	if err := v.store.Damage(); err != nil || span.Empty() {
		return err
	}
	shape, folds := v.store.shapeOf(span.Lo[0])
	if !folds {
		return errNoShape
	}
	t := tabulator{view: v, span: span, shape: shape, visit: visit, more: true}
	v.start(span)
	if t.run() {
		v.rows.finish()
	}
	if t.err != nil {
		return t.err
	}
	return v.store.damage.explain(v.failure())
}

// tabulator cuts the entries of a span into tables.
type tabulator struct {
	view  *View
	span  region.Span
	shape segment.Shape
	visit func(*segment.Table) (bool, error)
	more  bool
	err   error

	// loose gathers the entries that cannot stay in their segments, or are in none.
	loose *segment.Builder
	// The entries of the segment with this number that lie before looseUntil are known to be among them.
	looseIn    uint64
	looseUntil int
	// held waits until it is known whether the next table shares its last row, which is heldEnd.
	held    *segment.Table
	heldEnd edge
}

// edge is the first or the last entry of a table.
type edge struct {
	reader *segment.Reader
	entry  int
	// known is nil, or the head of its row. Otherwise spelling that takes a block of the dictionary.
	known []byte
}

func (e edge) head() []byte {
	if e.known != nil {
		return e.known
	}
	return e.reader.AppendHead(nil, e.reader.Rows().Of(e.entry))
}

// hasWithin reports whether a bound lies among the keys that an edge's row could have. Most bounds end before any head does.
func (t *tabulator) hasWithin(e edge, bound []byte) bool {
	head := t.shape.Head(bound)
	return len(head) < len(bound) && t.shape.IsHead(head) && bytes.Equal(head, e.head())
}

// run reports whether it got to the end.
func (t *tabulator) run() bool {
	for c := t.view; t.more; {
		if t.takeStretch() {
			continue
		}
		e, hidden, found := c.entry()
		if !found {
			if c.failure() == nil {
				t.emitLoose()
				t.release(t.held != nil && t.hasWithin(t.heldEnd, t.span.Hi))
			}
			return c.failure() == nil
		}
		if !hidden && e.Version.Live() {
			t.addLoose(e)
		}
		c.next()
	}
	return false
}

func (t *tabulator) addLoose(e Entry) {
	if t.loose == nil {
		t.loose = &segment.Builder{Shape: t.shape}
	}
	t.loose.Add(e.Key, uint64(e.Version), e.Value)
	if t.loose.Full() {
		t.emitLoose()
	}
}

func (t *tabulator) hasLoose() bool { return t.loose != nil && t.loose.Len() > 0 }

func (t *tabulator) emitLoose() {
	if t.hasLoose() {
		r := t.loose.Finish()
		t.emit(&segment.Table{Reader: r, Hi: r.Len()}, edge{reader: r}, edge{reader: r, entry: r.Len() - 1})
	}
}

// takeStretch makes a table of the segment's entries from the cursor up to the next change, if that is worth it.
func (t *tabulator) takeStretch() bool {
	c := &t.view.segments
	if loose := t.nextLooseKey(); !c.within || c.number == t.looseIn && c.at < t.looseUntil || loose != nil && bytes.Compare(loose, c.first) < 0 {
		return false
	}
	r := c.open(false)
	if r == nil {
		return false
	}
	end := c.entries
	if !c.whole {
		end = r.Seek(c.end)
	}
	change := t.nextChange(r, end)
	if change >= 0 {
		end = t.loosenAround(r, change)
	}
	if end <= c.at || end-c.at < shortRun && (change >= 0 || t.hasLoose()) {
		t.looseIn, t.looseUntil = c.number, max(t.looseUntil, end)
		if change < 0 {
			t.looseUntil = end
		}
		return false
	}
	t.emitLoose()
	t.emit(&segment.Table{Reader: r, Lo: c.at, Hi: end}, t.edgeAt(r, c.at), t.edgeAt(r, end-1))
	c.within = change >= 0 || c.whole
	if c.within {
		c.advanceTo(end)
	}
	return true
}

// nextLooseKey returns the next key that is a row or comes from the past, or nil.
func (t *tabulator) nextLooseKey() (key []byte) {
	if t.view.rows.valid {
		key = t.view.rows.Key()
	}
	if past := &t.view.past; past.valid && (key == nil || bytes.Compare(past.Key, key) < 0) {
		key = past.Key
	}
	return key
}

// nextChange returns the first entry from the cursor on that is a tombstone or too new, or that a loose key replaces or comes just before.
// It returns -1 if there is none before end.
func (t *tabulator) nextChange(r *segment.Reader, end int) int {
	c, change := &t.view.segments, -1
	if loose := t.nextLooseKey(); loose != nil && bytes.Compare(loose, c.last) <= 0 {
		change = min(r.Seek(loose), c.entries-1)
		end = change
	}
	mixed := c.tombstones > 0 || !c.window.covers(&c.listing)
	for entry := c.at; entry < end && mixed; entry++ {
		if version := Version(r.Version(entry)); !version.Live() || !c.window.has(version) {
			return entry
		}
	}
	return change
}

// loosenAround marks the entries near a change as loose, and returns the first of them. It takes whole rows if they are short, so that few are shared.
func (t *tabulator) loosenAround(r *segment.Reader, change int) (first int) {
	starts := r.Rows().Starts
	// The change may belong to the row before.
	above := sort.Search(len(starts), func(row int) bool { return int(starts[row]) >= change })
	first, end := int(starts[max(0, above-1)]), int(starts[r.Rows().Of(change)+1])
	if change-first > shortRun {
		first = change
	}
	if end-change > shortRun {
		end = change + 1
	}
	t.looseIn, t.looseUntil = t.view.segments.number, end
	return first
}

// edgeAt takes the head from the listing, at either end of the segment.
func (t *tabulator) edgeAt(r *segment.Reader, entry int) edge {
	e := edge{reader: r, entry: entry}
	switch c := &t.view.segments; entry {
	case 0:
		e.known = bytes.Clone(t.shape.Head(c.first))
	case c.entries - 1:
		e.known = bytes.Clone(t.shape.Head(c.last))
	}
	return e
}

func (t *tabulator) emit(table *segment.Table, first, last edge) {
	if t.held == nil {
		table.SharesFirst = t.hasWithin(first, t.span.Lo)
	} else {
		table.SharesFirst = bytes.Equal(t.heldEnd.head(), first.head())
		t.release(table.SharesFirst)
	}
	t.held, t.heldEnd = table, last
}

// release visits the table that is held, if any.
func (t *tabulator) release(sharesLast bool) {
	if t.held == nil || !t.more {
		return
	}
	t.held.SharesLast = sharesLast
	if t.held.Err() == nil {
		t.more, t.err = t.visit(t.held)
	}
	if t.held.Err() != nil {
		t.err = t.view.store.noteMalformed(t.held.Err())
	}
	t.more = t.more && t.err == nil
}
