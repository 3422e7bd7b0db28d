package copies

import (
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
)

const (
	// A shard made ahead of a write counts as filled, while it is not, for expectationLife,
	// and beyond that for as long as large deliveries keep arriving within bulkPause.
	expectationLife = 30 * time.Second
	bulkPause       = 15 * time.Second
)

// Expecting returns the live copies that still wait for the write they were made for.
func (t *Table) Expecting() []*Copy {
	copies := t.In(meta.Live)
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(copies, func(c *Copy) bool { return c.expected == 0 })
}

// NoteBulk notes that a large delivery has arrived.
func (t *Table) NoteBulk() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lastBulk = t.Runtime.Now()
}

// ExpireExpectations stops copies from counting as filled by a write that has not come.
func (t *Table) ExpireExpectations() {
	t.mu.Lock()
	arriving := t.Runtime.Now().Sub(t.lastBulk) < bulkPause
	t.mu.Unlock()
	if arriving {
		return
	}
	for _, c := range t.Expecting() {
		if t.UnchangedFor(c) > expectationLife {
			lock := t.acquire(forChange, c)
			t.mu.Lock()
			c.expected = 0
			t.mu.Unlock()
			t.release(lock)
		}
	}
}
