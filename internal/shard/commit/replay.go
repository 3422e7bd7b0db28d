package commit

import (
	"cmp"
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// replay is the delivery of a committed write. Any number of nodes may make it, any number of times.
type replay struct {
	coordinator *Coordinator
	key         logkey.Key
	record      *protocol.Commit
	// delivered, unless nil, hears how many chunks are done.
	delivered func(chunks int)
	// begun, unless nil, is the first group, or the start of it. It comes with its right to sort.
	begun *group
	// entries may already have those of the inline chunks.
	entries *expander
	session *read.Session
}

// newReplay returns the delivery of a write that this node has found in the log.
func (co *Coordinator) newReplay(key logkey.Key, record *protocol.Commit) *replay {
	return &replay{coordinator: co, key: key, record: record, entries: &expander{expand: co.hooks.Expand}}
}

// run returns once every chunk has been delivered, and the Delivered hook has succeeded for each.
func (r *replay) run(ctx context.Context) error {
	defer r.entries.release()
	r.session = r.coordinator.reader.NewSession()
	if r.record.Logged >= sortedChunks && r.begun == nil {
		if err := r.coordinator.enterSort(ctx); err != nil {
			return err
		}
		defer r.coordinator.leaveSort()
	}
	for next := 0; next < r.chunks(); {
		g := r.newGroup()
		err := r.gather(ctx, g, next)
		if err == nil {
			err = r.deliverGroup(ctx, g, next)
		}
		g.release()
		if err == deliver.ErrTooOld { //nolint:errorlint // a wrapped one concerns some other change
			return nil // no fence passes a write until another node has finished it
		}
		if err != nil {
			return err
		}
		next += len(g.chunks)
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

func (r *replay) newGroup() *group {
	g := r.begun
	r.begun = nil
	if g == nil {
		g = &group{}
		if r.record.Logged >= sortedChunks {
			g.sorter = r.coordinator.hooks.NewSorter()
		}
	}
	return g
}

// gather fills a group with as many chunks from the first as can be sorted together.
func (r *replay) gather(ctx context.Context, g *group, first int) error {
	for first+len(g.chunks) < r.chunks() && !g.full() {
		chunk, err := readChunk(ctx, r.session, r.key, r.record, first+len(g.chunks))
		if err == nil {
			err = g.take(chunk)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *replay) deliverGroup(ctx context.Context, g *group, first int) error {
	wantsSorted := false
	if g.sorter != nil {
		a, sending := r.coordinator.sender.NewAddresser(), &run.Relay{Runtime: r.coordinator.Runtime}
		err := g.sorter.Drain(func(entries Run, before, after float64) error {
			return r.sendRun(ctx, entries, a, sending, func(share float64) {
				r.report(first + int(float64(len(g.chunks)-1)*(before+share*(after-before))))
			})
		})
		err = cmp.Or(sending.Wait(), err)
		if err != nil {
			return err
		}
		g.release()
		if r.coordinator.hooks.WantsSorted != nil {
			wantsSorted, err = r.coordinator.hooks.WantsSorted(ctx)
			if err != nil {
				return fmt.Errorf("acting on a delivered write: %w", err)
			}
		}
	}
	for i, chunk := range g.chunks {
		if chunk == nil && !wantsSorted {
			continue
		}
		if err := r.finishChunk(ctx, first+i, chunk); err != nil {
			return err
		}
	}
	return nil
}

// sendRun packs each batch while the one before is on its way, and returns with the last still so.
func (r *replay) sendRun(ctx context.Context, entries Run, a *deliver.Addresser, sending *run.Relay, progress func(share float64)) error {
	if err := r.coordinator.foresee(ctx, entries); err != nil {
		return err
	}
	stamp, done := r.record.Stamp, 0
	send := func() error {
		progress(float64(done) / float64(entries.Len()+1))
		parcels := a.Take()
		return sending.Start(func() error { return r.coordinator.sender.Deliver(ctx, parcels, stamp, false) })
	}
	err := entries.Each(func(key, value []byte, isPut bool) error {
		done++
		if err := a.Add(ctx, store.Entry{Key: key, Version: store.NewVersion(stamp, isPut), Value: value}); err != nil || !a.Full() {
			return err
		}
		return send()
	})
	if err != nil {
		return err
	}
	return send()
}

// finishChunk takes nil for a chunk whose entries have been delivered.
func (r *replay) finishChunk(ctx context.Context, i int, chunk []byte) (err error) {
	co, stamp := r.coordinator, r.record.Stamp
	if chunk == nil {
		chunk, err = readChunk(ctx, r.session, r.key, r.record, i)
		if chunk == nil || err != nil {
			return err
		}
	} else if err := r.deliverChunk(ctx, i, chunk); err != nil {
		return err
	}
	if co.hooks.Delivered == nil {
		return nil
	}
	if err := co.hooks.Delivered(ctx, chunk, stamp); err != nil {
		return fmt.Errorf("acting on a delivered write: %w", err)
	}
	return nil
}

func (r *replay) deliverChunk(ctx context.Context, i int, chunk []byte) (err error) {
	var e *batch.Entries
	if i < len(r.record.Inline) {
		e, err = r.entries.inline(i, chunk)
	} else {
		e, err = r.entries.logged(chunk)
	}
	if err != nil {
		return err
	}
	return r.coordinator.sender.Set(ctx, e, r.record.Stamp)
}

// readChunk returns nil for one that has left the log, because another node has
// delivered the whole write or given it up.
func readChunk(ctx context.Context, s *read.Session, key logkey.Key, record *protocol.Commit, i int) (chunk []byte, err error) {
	if i < len(record.Inline) {
		return record.Inline[i], nil
	}
	err = s.Entries(ctx, region.Spans{region.Point(key.Chunk(uint32(i)))}, func(e store.Entry) bool {
		chunk = e.Value
		return false
	})
	return chunk, err
}
