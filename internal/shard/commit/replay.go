package commit

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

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
	session     *read.Session

	// These are what the write's own coordinator has at hand. Each may be nil.
	// delivered hears how many chunks are done.
	delivered func(chunks int)
	// begun is the first group, or the start of it. It comes with its right to sort.
	begun *group
	// entries are those of a small write, and first is the first logged chunk.
	entries *batch.Entries
	first   []byte
	// spans have all the keys of a large write.
	spans []region.Set
	// watchers are those that the write heard of when it prepared, or else has asked for since it showed.
	watchers *Watchers
	// held are the shards that may have an intent.
	held       []*protocol.Shard
	everLogged uint32

	// sorted marks the chunks that a Sorter has taken, and missed lists the holders that may lack entries of a large write.
	sorted map[int]bool
	missed []string
	// superseded says that another node has finished the write.
	superseded bool
	// counted says that the note of a large write has its counts.
	counted bool
	// outcomesTried says that announceOutcomes has been called, and outcomesFailure is its error.
	outcomesTried   bool
	outcomesFailure error
}

func (co *Coordinator) newReplay(key logkey.Key, record *protocol.Commit) *replay {
	return &replay{coordinator: co, key: key, record: record, session: co.Reader.NewSession(), everLogged: record.Logged}
}

func (r *replay) chunks() int { return len(r.record.Inline) + int(r.record.Logged) }

// withEntries returns how many of the first chunks may stand for entries.
func (r *replay) withEntries() int { return cmp.Or(int(r.record.Prepared), r.chunks()) }

func (r *replay) commitOf(chunk int) uint16 { return uint16(min(chunk, max(len(r.record.Notes), 1)-1)) }

func (r *replay) read(ctx context.Context, i int) ([]byte, error) {
	if i == 0 && r.first != nil && r.record.Logged > 0 {
		return r.first, nil
	}
	return readChunk(ctx, r.session, r.key, r.record, i)
}

func (r *replay) report(chunks int) {
	if r.delivered != nil && chunks > 0 {
		r.delivered(chunks)
	}
}

// delivery is how the write's entries are sent, once reads may see them.
func (r *replay) delivery() deliver.Delivery {
	d := deliver.Delivery{Stamp: lastStamp(r.record), Owing: r.outcomesFailure != nil}
	if r.record.Begun != 0 {
		d.Attempt = &protocol.Attempt{Write: r.key, Number: r.record.Attempt}
	}
	return d
}

func (r *replay) send(ctx context.Context, parcels []deliver.Parcel) error {
	d := r.delivery()
	if r.record.Ahead {
		d.Ahead, d.Thorough = true, true
		d.Missed = func(peer string) {
			if !slices.Contains(r.missed, peer) {
				r.missed = append(r.missed, peer)
			}
		}
	}
	return r.coordinator.Sender.Deliver(ctx, parcels, d)
}

// store returns once a majority of each shard has the write's entries.
func (r *replay) store(ctx context.Context) (err error) {
	if r.record.Ahead || r.record.Begun == 0 && r.entries == nil {
		err = r.storeInGroups(ctx)
	} else {
		err = r.storeAtOnce(ctx)
	}
	if errors.Is(err, deliver.ErrTooOld) {
		r.superseded, err = true, nil // at level 1, no fence passes a write until another node has finished it
	}
	return err
}

func (r *replay) storeAtOnce(ctx context.Context) error {
	co, e := r.coordinator, r.entries
	if e == nil {
		e = batch.Borrow()
		for i := range r.withEntries() {
			chunk, err := r.read(ctx, i)
			if chunk == nil {
				r.superseded = err == nil
				return err
			}
			e.Commit = r.commitOf(i)
			if err := co.Hooks.Expand(r.record.Expansion, chunk, e); err != nil {
				return err
			}
		}
	}
	defer e.Release()
	if r.record.Begun == 0 {
		e.Merge()
	}
	if err := addNotes(e, r.record); err != nil {
		return err
	}
	if r.outcomesDue() {
		r.announceOutcomes(ctx, demand{entries: [][]byte{keysOf(e)}})
	}
	parcels, err := co.Sender.Address(ctx, e, r.record.Stamp)
	if err != nil {
		return err
	}
	reached := map[uint64]bool{}
	for _, p := range parcels {
		reached[p.Shard.Id] = true
	}
	err = r.send(ctx, append(parcels, r.onlyRead(reached)...))
	if err == nil {
		r.report(r.chunks())
	}
	return err
}

// addNotes adds a write's entries in the history: the slot of each commit, and its note.
func addNotes(e *batch.Entries, record *protocol.Commit) error {
	for i, note := range record.Notes {
		stamp := record.Stamp + uint64(i)
		e.Commit = uint16(i)
		e.Add(logkey.Slot(stamp), nil, false)
		if note.Unlisted {
			continue
		}
		value, err := proto.Marshal(note)
		if err != nil {
			return err
		}
		e.Add(logkey.Note(stamp), value, false)
	}
	return nil
}

func (r *replay) storeInGroups(ctx context.Context) error {
	sorts := r.record.Logged > 0 && r.withEntries() >= sortedChunks
	if sorts && r.begun == nil {
		if err := r.coordinator.enterSort(ctx); err != nil {
			return err
		}
		defer r.coordinator.leaveSort()
	}
	for next := 0; next < r.withEntries() && !r.superseded; {
		g := cmp.Or(r.begun, &group{})
		if sorts && r.begun == nil {
			g.sorter = r.coordinator.Hooks.NewSorter(r.record.Expansion)
		}
		r.begun = nil
		err := r.gather(ctx, g, next)
		if err == nil && !r.superseded {
			err = r.storeGroup(ctx, g, next)
		}
		g.release()
		if err != nil {
			return err
		}
		next += len(g.chunks)
		r.report(next)
	}
	return nil
}

// gather fills a group with as many chunks from the first as can be sorted together.
func (r *replay) gather(ctx context.Context, g *group, first int) error {
	for first+len(g.chunks) < r.withEntries() && !g.full() {
		chunk, err := r.read(ctx, first+len(g.chunks))
		if chunk == nil {
			r.superseded = err == nil
			return err
		}
		if err := g.take(chunk); err != nil {
			return err
		}
	}
	return nil
}

func (r *replay) storeGroup(ctx context.Context, g *group, first int) error {
	co := r.coordinator
	if g.sorter != nil {
		a, sending := co.Sender.NewAddresser(), &run.Relay{Runtime: co.Runtime}
		err := g.sorter.Drain(func(entries Run, before, after float64) error {
			return r.sendRun(ctx, entries, a, sending, func(share float64) {
				r.report(first + int(float64(len(g.chunks)-1)*(before+share*(after-before))))
			})
		})
		if err := cmp.Or(sending.Wait(), err); err != nil {
			return err
		}
		g.release()
	}
	e := batch.Borrow()
	defer e.Release()
	for i, chunk := range g.chunks {
		if chunk == nil {
			if r.sorted == nil {
				r.sorted = map[int]bool{}
			}
			r.sorted[first+i] = true
			continue
		}
		e.Reset()
		if err := co.Hooks.Expand(r.record.Expansion, chunk, e); err != nil {
			return err
		}
		if err := r.sendInBatches(ctx, e); err != nil {
			return err
		}
	}
	return nil
}

// sendInBatches sends the entries of one chunk, which may be more than a call takes.
func (r *replay) sendInBatches(ctx context.Context, e *batch.Entries) error {
	a := r.coordinator.Sender.NewAddresser()
	for entry := range e.Sorted(r.record.Stamp) {
		err := a.Add(ctx, entry)
		if err == nil && a.Full() {
			err = r.send(ctx, a.Take())
		}
		if err != nil {
			return err
		}
	}
	return r.send(ctx, a.Take())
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
		return sending.Start(func() error { return r.send(ctx, parcels) })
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
