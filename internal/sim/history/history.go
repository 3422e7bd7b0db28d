// Package history checks what the clients of a swarm saw against promises 1 to 4, and 8.
//
// Check judges a read by the times of the writes around it, and so suits any level. Replay judges by the stamps of commits.
package history

import (
	"fmt"
	"math"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

const never = time.Duration(math.MaxInt64)

// Write is one write as its client saw it.
type Write struct {
	start, acked time.Duration
	// refused is set if the client was told that nothing was written, and queued
	// if it was told that the write would be applied.
	refused, queued bool
	puts            map[rdf.Quad]bool
	// markers are quads that no other write touches. seen is set once a read has shown one.
	markers []rdf.Quad
	seen    bool

	number int
	// looks are what it depends on.
	looks []Look
	// told is its commit as the client heard of it, and noted as the swarm's history has it.
	told, noted source.Committed
	// uncounted says that noted has only its ID.
	uncounted bool
}

// End records what the client was told. A write that never ends may or may not be applied.
func (w *Write) End(now time.Duration, err error) {
	if err == nil {
		w.acked = now
		return
	}
	outcome := fault.OutcomeOf(err)
	w.refused, w.queued = outcome == fault.Refused, outcome == fault.Queued
}

// History is the writes so far, with times on one clock. The zero value is empty.
// Its callers take turns.
type History struct {
	// FromLevelOne says that the first writes have no stamps.
	FromLevelOne bool

	snapshots []Snapshot
	writes    []*Write
	byQuad    map[rdf.Quad][]*Write
	ordered   []rdf.Quad
}

// Quads returns every quad that a write has named, in the order of first use.
func (h *History) Quads() []rdf.Quad { return h.ordered }

// Begin records a write before it is sent. It also puts the markers, which must be new quads.
func (h *History) Begin(now time.Duration, puts, deletes, markers []rdf.Quad) *Write {
	if h.byQuad == nil {
		h.byQuad = map[rdf.Quad][]*Write{}
	}
	w := &Write{start: now, acked: never, puts: map[rdf.Quad]bool{}, markers: markers, number: len(h.writes)}
	for i, quads := range [][]rdf.Quad{deletes, puts, markers} {
		for _, q := range quads {
			if h.byQuad[q] == nil {
				h.ordered = append(h.ordered, q)
			}
			w.puts[q], h.byQuad[q] = i > 0, append(h.byQuad[q], w)
		}
	}
	h.writes = append(h.writes, w)
	return w
}

// allows reports whether a read that began at start may find a quad present, or
// absent: some write must leave it so, and not be overruled by one that began
// after it was acknowledged and was itself acknowledged before the read.
func (h *History) allows(q rdf.Quad, present bool, start time.Duration) bool {
	overruled := time.Duration(-1)
	for _, w := range h.byQuad[q] {
		if w.acked < start {
			overruled = max(overruled, w.start)
		}
	}
	for _, w := range h.byQuad[q] {
		if w.puts[q] == present && !w.refused && w.acked >= overruled {
			return true
		}
	}
	return !present && overruled < 0
}

// Check judges a complete answer to a read that began at start.
func (h *History) Check(pattern rdf.Pattern, answer []rdf.Quad, start time.Duration) error {
	found := map[rdf.Quad]bool{}
	for _, q := range answer {
		if found[q] || !pattern.Matches(q) || h.byQuad[q] == nil {
			return fmt.Errorf("promise 3: the answer to %.80v has a repeated or false quad %.120s", pattern, q)
		}
		found[q] = true
	}
	for _, q := range h.ordered {
		if pattern.Matches(q) && !h.allows(q, found[q], start) {
			return fmt.Errorf("promises 1 to 3: a read of %.80v begun at %v has present=%v for %.120s", pattern, start, found[q], q)
		}
	}
	for _, w := range h.writes {
		for _, q := range w.markers {
			w.seen = w.seen || found[q]
		}
	}
	return nil
}

// CheckWhole judges the settled swarm's contents by promise 4.
func (h *History) CheckWhole(present map[rdf.Quad]bool) error {
	for _, w := range h.writes {
		for _, q := range w.markers {
			if want := w.seen || w.queued || w.acked != never; present[q] != want {
				return fmt.Errorf("promise 4: of the write begun at %v, %.120s has present=%v", w.start, q, present[q])
			}
		}
	}
	return nil
}
