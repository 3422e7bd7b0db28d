package store

import (
	"bytes"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/segment"
)

// pastCursor walks the past versions of the keys in a span: by key, and within a key from the highest down.
type pastCursor struct {
	// view has the same moment as the one that the cursor belongs to. It is nil until it is needed.
	view  *View
	shape segment.Shape
	span  region.Span
	// visibleAt, unless 0, keeps only the puts that stood at that stamp.
	visibleAt uint64

	// Entry is the version that it is at, if valid. ended is the stamp that replaced a put, or a tombstone's own.
	Entry
	ended uint64
	valid bool
	// stored is the key under which the version lies, and lasts until the cursor moves.
	stored []byte
	err    error
}

// open reports whether a space has a past, and readies the cursor for it.
func (c *pastCursor) open(of *View, space byte) bool {
	c.valid = false
	if c.err != nil || !of.store.hasPast[space].Load() {
		return false
	}
	c.shape, _ = of.store.shapeOf(space)
	if c.view == nil {
		var it *pebble.Iterator
		it, c.err = of.rows.Clone(pebble.CloneOptions{IterOptions: &rowBounds})
		if c.err != nil {
			return false
		}
		c.view = of.store.viewOn(it)
	}
	return true
}

// start goes to the first version in a span, within one space, that ended after a stamp.
func (c *pastCursor) start(of *View, span region.Span, since, visibleAt uint64) {
	if !c.open(of, span.Lo[0]) {
		return
	}
	past := pastSpan(c.shape, span)
	c.span, c.visibleAt = span, visibleAt
	c.view.Confine(past)
	c.view.segments.window = window{after: since}
	c.view.cursor.start(past.Lo, past.Hi)
	c.arrive()
}

// arrive moves on until it is at a version that is wanted.
func (c *pastCursor) arrive() {
	for raw := &c.view.cursor; ; raw.next() {
		e, hidden, found := raw.entry()
		c.valid = found
		if !found {
			return
		}
		if hidden {
			continue
		}
		c.Key, c.Version, c.valid = splitPastKey(c.Key[:0], c.shape, e.Key)
		if !c.valid {
			c.err = c.view.store.noteMalformed(fmt.Errorf("the key %.100q names no past version", e.Key))
			return
		}
		c.Value, c.ended, c.stored = e.Value, e.Version.Stamp(), e.Key
		c.valid = bytes.Compare(c.Key, c.span.Hi) < 0
		stood := c.visibleAt == 0 || c.Version.Live() && c.Version.Stamp() <= c.visibleAt
		if !c.valid || stood && bytes.Compare(c.Key, c.span.Lo) >= 0 {
			return
		}
	}
}

func (c *pastCursor) next() {
	c.view.cursor.next()
	c.arrive()
}

func (c *pastCursor) skipTo(key []byte) {
	if c.valid && bytes.Compare(c.Key, key) < 0 {
		c.span.Lo = key
		if bound := pastBound(key); bytes.Compare(bound, c.stored) > 0 {
			c.view.skipTo(bound)
		}
		c.arrive()
	}
}

func (c *pastCursor) failure() error {
	if c.err == nil && c.view != nil {
		return c.view.cursor.failure()
	}
	return c.err
}

func (c *pastCursor) close() error {
	if c.view == nil {
		return nil
	}
	return c.view.Close()
}
