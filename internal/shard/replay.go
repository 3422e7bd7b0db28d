package shard

import (
	"cmp"
	"context"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// batchBytes is the size of the entries in one delivery of a large write.
const batchBytes = 8 << 20

// replay is the delivery of a committed write. Any number of nodes may make it, any number of times.
type replay struct {
	n      *Node
	key    logKey
	record *protocol.Commit
	// delivered, unless nil, hears how many chunks are done.
	delivered func(chunks int)
	// begun, unless nil, is the first group, or the start of it. It comes with its right to sort.
	begun   *group
	session *Session
}

// complete delivers the write for a writer that waits, and takes it out of the log.
func (r *replay) complete(ctx context.Context) error {
	if err := r.run(ctx); err != nil {
		return fault.Postponement(err)
	}
	r.n.closeLater(r.key, r.record.Logged, noteOf(r.record))
	if r.record.Logged > 0 {
		// A sweep that finds a large write neither active nor closed delivers it again, and its room is then reserved twice.
		_ = r.n.CloseFinished(ctx) // that sweep closes it otherwise
	}
	return nil
}

func (r *replay) run(ctx context.Context) error {
	r.session = r.n.NewSession()
	if r.record.Logged >= sortedChunks && r.begun == nil {
		if err := r.n.enterSort(ctx); err != nil {
			return err
		}
		defer r.n.leaveSort()
	}
	for next := 0; next < r.chunks(); {
		g := r.newGroup()
		err := r.gather(ctx, g, next)
		if err == nil {
			err = r.deliverGroup(ctx, g, next)
		}
		if g.release(); err == errTooOld { //nolint:errorlint // a wrapped one concerns some other change
			return nil // no fence passes a write until another node has finished it
		} else if err != nil {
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
	if r.begun = nil; g == nil {
		g = &group{}
		if r.record.Logged >= sortedChunks {
			g.sorter = r.n.NewSorter()
		}
	}
	return g
}

// gather fills a group with as many chunks from the first as can be sorted together.
func (r *replay) gather(ctx context.Context, g *group, first int) error {
	for first+len(g.chunks) < r.chunks() && !g.full() {
		chunk, err := r.session.chunk(ctx, r.key, r.record, first+len(g.chunks))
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
		a, sending := &addresser{n: r.n}, &run.Relay{Runtime: r.n.Runtime}
		err := g.sorter.Drain(func(entries Run, before, after float64) error {
			return r.sendRun(ctx, entries, a, sending, func(share float64) {
				r.report(first + int(float64(len(g.chunks)-1)*(before+share*(after-before))))
			})
		})
		if err = cmp.Or(sending.Wait(), err); err != nil {
			return err
		}
		if g.release(); r.n.WantsSorted != nil {
			if wantsSorted, err = r.n.WantsSorted(ctx); err != nil {
				return fmt.Errorf("telling subscribers: %w", err)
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
func (r *replay) sendRun(ctx context.Context, entries Run, a *addresser, sending *run.Relay, progress func(share float64)) error {
	if err := r.n.foresee(ctx, entries); err != nil {
		return err
	}
	stamp, done := r.record.Stamp, 0
	send := func() error {
		progress(float64(done) / float64(entries.Len()+1))
		parcels := a.take()
		return sending.Start(func() error { return r.n.deliver(ctx, parcels, stamp, false) })
	}
	err := entries.Each(func(key, value []byte, live bool) error {
		done++
		if err := a.add(ctx, store.Entry{Key: key, Version: store.NewVersion(stamp, live), Value: value}); err != nil || a.size < batchBytes && a.unpacked < maxUnpackedBytes {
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
	n, stamp := r.n, r.record.Stamp
	if chunk == nil {
		if chunk, err = r.session.chunk(ctx, r.key, r.record, i); chunk == nil || err != nil {
			return err
		}
	} else {
		e := borrowEntries()
		if err = n.Expand(chunk, stamp, e); err == nil {
			err = n.Set(ctx, e, stamp)
		}
		if e.giveBack(); err != nil {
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
