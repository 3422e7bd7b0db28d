package commit

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
)

const (
	// maxSorts bounds the writes that a node sorts at once.
	maxSorts = 2
	// sortedChunks is the number of chunks from which a write is sorted as a whole.
	sortedChunks = 2
	// maxGroupBytes bounds the chunks that are held while others are sorted.
	maxGroupBytes = 64 << 20
)

// Sorter turns many chunks into the entries that Expand gives, in key order.
// Holders can then write each part of their store once.
type Sorter interface {
	// Take takes in a chunk, unless it is of a kind to leave to Expand.
	Take(chunk []byte) (taken bool, err error)
	// Full reports whether the Sorter should be drained before it takes more.
	Full() bool
	// Drain visits the runs, with the share of the work done before and after each.
	Drain(visit func(r Run, before, after float64) error) error
	Close()
}

// Run is entries of one space, in key order.
type Run interface {
	// Len may count a key more than once.
	Len() int
	// Sample visits about every step-th key: at most limit for each part that was sorted in memory.
	Sample(limit int, visit func(key []byte, isPut bool)) (step int, err error)
	// Each visits the entries, whose bytes last for the visit, until that fails.
	Each(visit func(key, value []byte, isPut bool) error) error
}

// group is successive chunks of a write that are delivered together.
type group struct {
	// sorter is nil for a small write.
	sorter Sorter
	// chunks has nil for each that the sorter took, and size counts the others.
	chunks [][]byte
	size   int
}

func (g *group) full() bool { return g.size >= maxGroupBytes || g.sorter != nil && g.sorter.Full() }

func (g *group) take(chunk []byte) (err error) {
	taken := false
	if g.sorter != nil {
		taken, err = g.sorter.Take(chunk)
	}
	if taken {
		chunk = nil
	}
	g.chunks, g.size = append(g.chunks, chunk), g.size+len(chunk)
	return err
}

// release frees the sorter.
func (g *group) release() {
	if g.sorter != nil {
		g.sorter.Close()
		g.sorter = nil
	}
}

// headStart fills a write's first group while its later chunks are still being gathered.
type headStart struct {
	group  *group
	taking run.Relay
}

// newHeadStart returns nil unless no other write is being sorted, so that a slow
// upload never keeps a committed write waiting. Its owner must call leaveSort.
func (co *Coordinator) newHeadStart(expansion []byte) *headStart {
	if !co.tryEnterSort(1) {
		return nil
	}
	return &headStart{&group{sorter: co.Hooks.NewSorter(expansion)}, run.Relay{Runtime: co.Runtime}}
}

func (h *headStart) offer(chunk []byte) error {
	return h.taking.Start(func() error {
		if h.group.full() {
			return nil
		}
		return h.group.take(chunk)
	})
}

func (co *Coordinator) enterSort(ctx context.Context) error {
	for !co.tryEnterSort(maxSorts) {
		if err := run.Sleep(ctx, co.Runtime, 5*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

func (co *Coordinator) tryEnterSort(limit int) bool {
	co.mu.Lock()
	defer co.mu.Unlock()
	if co.sorts >= limit {
		return false
	}
	co.sorts++
	return true
}

func (co *Coordinator) leaveSort() {
	co.mu.Lock()
	defer co.mu.Unlock()
	co.sorts--
}

// sortAhead offers a chunk that has just been logged to the head start, which the second such chunk begins.
func (w *Write) sortAhead(chunk []byte) error {
	switch w.record.Logged {
	case 1:
		w.first = chunk
	case sortedChunks:
		if w.prepared {
			break
		}
		w.head = w.coordinator.newHeadStart(w.record.Expansion)
		if w.head != nil {
			_ = w.head.offer(w.first) // the next offer returns any error
		}
	}
	if w.head == nil {
		return nil
	}
	return w.head.offer(chunk)
}

func (w *Write) stopHeadStart() {
	if w.head != nil {
		_ = w.head.taking.Wait() // its work is no longer needed
		w.head.group.release()
		w.head = nil
		w.coordinator.leaveSort()
	}
}
