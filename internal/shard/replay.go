package shard

import (
	"context"
	"fmt"
	"time"

	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxSorts bounds the writes that a node sorts at once.
	maxSorts = 2
	// sortedChunks is the number of chunks from which a write is sorted as a whole.
	sortedChunks = 2
	// maxGroupBytes bounds the chunks that are held while they are sorted together.
	maxGroupBytes = 64 << 20
	// batchBytes is the size of the keys and values in one delivery of a sorted write.
	batchBytes = 12 << 20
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
}

// Run is entries of one space, in key order.
type Run interface {
	Len() int
	// At returns an entry. Its bytes last until the next call.
	At(i int) (key, value []byte, live bool)
}

// replay is the delivery of a committed write. Any number of nodes may make it, any number of times.
type replay struct {
	n         *Node
	session   *Session
	key       logKey
	record    *protocol.Commit
	delivered func(chunks int)
	// batches are the one being sent and the one being filled.
	batches [2]Entries
}

func (n *Node) deliverWrite(ctx context.Context, key logKey, record *protocol.Commit, delivered func(chunks int)) error {
	r := &replay{n: n, session: n.NewSession(), key: key, record: record, delivered: delivered}
	if record.Logged >= sortedChunks {
		if err := n.enterSort(ctx); err != nil {
			return err
		}
		defer n.leaveSort()
	}
	for next := 0; next < r.chunks(); {
		count, err := r.group(ctx, next)
		if err == errTooOld { //nolint:errorlint // a wrapped one concerns some other change
			return nil // no fence passes a write until another node has finished it
		} else if err != nil {
			return err
		}
		next += count
		r.report(next)
	}
	return nil
}

func (r *replay) chunks() int { return len(r.record.Inline) + int(r.record.Logged) }

func (r *replay) report(chunks int) {
	if r.delivered != nil && chunks > 0 {
		r.delivered(chunks)
	}
}

// group delivers as many chunks from the first as can be sorted together, and returns how many.
func (r *replay) group(ctx context.Context, first int) (int, error) {
	var sorter Sorter
	if r.record.Logged >= sortedChunks {
		sorter = r.n.NewSorter()
	}
	var chunks [][]byte
	var sorted []bool
	for size := 0; first+len(chunks) < r.chunks() && size < maxGroupBytes && (sorter == nil || !sorter.Full()); {
		chunk, err := r.chunk(ctx, first+len(chunks))
		taken := false
		if err == nil && sorter != nil {
			taken, err = sorter.Take(chunk)
		}
		if err != nil {
			return 0, err
		}
		chunks, sorted, size = append(chunks, chunk), append(sorted, taken), size+len(chunk)
	}
	if sorter != nil {
		err := sorter.Drain(func(entries Run, before, after float64) error {
			return r.deliverRun(ctx, entries, func(share float64) {
				r.report(first + int(float64(len(chunks)-1)*(before+share*(after-before))))
			})
		})
		if err != nil {
			return 0, err
		}
	}
	for i, chunk := range chunks {
		if err := r.finishChunk(ctx, chunk, sorted[i]); err != nil {
			return 0, err
		}
	}
	return len(chunks), nil
}

// chunk returns nil for one that has left the log, which happens only after
// another node has delivered the whole write.
func (r *replay) chunk(ctx context.Context, i int) (chunk []byte, err error) {
	if i < len(r.record.Inline) {
		return r.record.Inline[i], nil
	}
	err = r.session.Entries(ctx, region.Spans{region.Point(r.key.chunk(uint32(i)))}, func(e store.Entry) bool {
		chunk = e.Value
		return false
	})
	return chunk, err
}

func (r *replay) finishChunk(ctx context.Context, chunk []byte, delivered bool) error {
	n, stamp := r.n, r.record.Stamp
	if chunk == nil {
		return nil
	}
	if !delivered {
		var e Entries
		if err := n.Expand(chunk, stamp, &e); err != nil {
			return err
		}
		e.sort()
		if err := n.deliver(ctx, &e, stamp); err != nil {
			return err
		}
	}
	if n.Delivered == nil {
		return nil
	}
	if err := n.Delivered(ctx, chunk, stamp); err != nil {
		return fmt.Errorf("telling subscribers: %w", err)
	}
	return nil
}

// deliverRun sends a run in batches, filling each while the one before is on its way.
func (r *replay) deliverRun(ctx context.Context, entries Run, progress func(share float64)) error {
	if err := r.n.foresee(ctx, entries); err != nil {
		return err
	}
	taken := 0
	fill := func(e *Entries) {
		if e.arena == nil {
			e.arena = make([]byte, 0, min(batchBytes+batchBytes/16, 256*entries.Len()))
		}
		for e.reset(); taken < entries.Len() && len(e.arena) < batchBytes; taken++ {
			e.Add(entries.At(taken))
		}
	}
	current, next := &r.batches[0], &r.batches[1]
	for fill(current); len(current.refs) > 0; current, next = next, current {
		sent := taken
		var err error
		run.Each(r.n.Runtime, 2, 2, func(task int) {
			if task == 0 {
				err = r.n.deliver(ctx, current, r.record.Stamp)
			} else {
				fill(next)
			}
		})
		if err != nil {
			return err
		}
		progress(float64(sent) / float64(entries.Len()))
	}
	return nil
}

func (n *Node) enterSort(ctx context.Context) error {
	for {
		n.mu.Lock()
		free := n.sorts < maxSorts
		if free {
			n.sorts++
		}
		n.mu.Unlock()
		if free {
			return nil
		}
		if err := run.Sleep(ctx, n.Runtime, 5*time.Millisecond); err != nil {
			return err
		}
	}
}

func (n *Node) leaveSort() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sorts--
}
