package commit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A large write commits ahead of the clocks, by a gap that they would take some hundred times as long to cross as its delivery does.
const (
	leastGap    = 1 << 23
	gapPerChunk = 1 << 24
	gapPerByte  = 64
	// Below another large write, a gap shrinks to a roomShare of the room that is left, but to no less than a gapShare of itself.
	roomShare, gapShare = 256, 32
	// maxGapTries bounds the attempts that are repeated only because the clocks have been found further on.
	maxGapTries = 3
	// turnPatience is how long a delivered write waits for those with lower stamps.
	turnPatience = 30 * time.Minute
	// revealPatience is how long an update waits for a large write to show, before it runs again anyway.
	revealPatience = 10 * time.Second
)

func (w *Write) gap() uint64 {
	co := w.coordinator
	gap := leastGap + gapPerChunk*uint64(max(w.record.Prepared, 1)-1) + gapPerByte*uint64(w.size())
	if now, other := co.Clock.Highest(), co.ahead.Load(); other > now+gap {
		return min(gap, max((other-now)/roomShare, gap/gapShare))
	}
	return gap
}

// hasItsGap reports whether a write that has been prepared is still well ahead of the clocks, if it is to be.
func (w *Write) hasItsGap() bool {
	return !w.record.Ahead || w.coordinator.Clock.Highest() < w.record.Begun+(w.least-w.record.Begun)/2
}

// awaitReveal waits, without intents, until reads see a stamp. An update that ran again before that would only be overtaken again.
func (w *Write) awaitReveal(ctx context.Context, stamp uint64) error {
	co, began := w.coordinator, w.coordinator.Runtime.Now()
	for pause := 2 * time.Millisecond; co.Clock.Frontier() < stamp && run.Within(co.Runtime, began, revealPatience); pause = min(2*pause, time.Second) {
		w.withdraw(w.attempt)
		if err := run.Sleep(ctx, co.Runtime, pause); err != nil {
			return err
		}
		if _, err := co.Reader.Poll(ctx); err != nil {
			return err
		}
	}
	return nil
}

// spansWritten returns sets with every key that a large write changes: whole spaces for its bulk, and for the other chunks the stretch that they have in each shard.
func (co *Coordinator) spansWritten(ctx context.Context, record *protocol.Commit, read func(context.Context, int) ([]byte, error)) ([]region.Set, error) {
	var sets []region.Set
	if record.Bulk > 0 {
		sets = wholeSpaces(co.fed(record.Expansion))
	}
	e, keys := batch.Borrow(), batch.Borrow()
	defer e.Release()
	defer keys.Release()
	for i := record.Bulk; i < record.Prepared; i++ {
		chunk, err := read(ctx, int(i))
		if err != nil {
			return nil, err
		}
		e.Reset()
		if err := co.Hooks.Expand(record.Expansion, chunk, e); err != nil {
			return nil, err
		}
		for entry := range e.Sorted(0) {
			keys.Add(entry.Key, nil, true)
		}
	}
	parcels, err := co.Sender.Address(ctx, keys, 0)
	for _, p := range parcels {
		var stretch region.Span
		for u := store.Unpack(p.Entries); u.Next(); {
			if stretch.Lo == nil {
				stretch.Lo = bytes.Clone(u.Key)
			}
			stretch.Hi = append(append(stretch.Hi[:0], u.Key...), 0)
		}
		sets = append(sets, region.Set{Spans: region.Spans{stretch}, Cuts: p.Shard.Region.Cuts})
	}
	return sets, err
}

var errFinished = errors.New("another node has finished the write")

// readPresent is read, for a chunk that must still be there.
func (r *replay) readPresent(ctx context.Context, i int) ([]byte, error) {
	chunk, err := r.read(ctx, i)
	if chunk == nil && err == nil {
		err = errFinished
	}
	return chunk, err
}

// reveal lets reads see a large write whose entries are all stored.
func (r *replay) reveal(ctx context.Context) (err error) {
	co := r.coordinator
	if r.spans == nil {
		r.spans, err = co.spansWritten(ctx, r.record, r.readPresent)
	}
	if errors.Is(err, errFinished) {
		return nil
	}
	if err != nil {
		return err
	}
	d := demand{writes: r.spans}
	if err := r.completeInTurn(ctx, d); err != nil {
		return err
	}
	counting, stop := context.WithCancel(ctx)
	co.Runtime.Go(func() { r.keepComplete(counting, d) })
	err = r.recount(ctx, d.writes)
	stop()
	if err != nil {
		return err
	}
	// The intents hold the floors for the count, so they stay until the note is stored.
	if err := r.storeNote(ctx); err != nil {
		return err
	}
	if r.outcomesDue() {
		r.announceOutcomes(ctx, d)
	}
	reached := map[uint64]bool{}
	err = co.untilMajorities(ctx, d, step{question: quorum.Question{Op: r.delivery().Op()}, part: func(c *claim) *protocol.Part {
		reached[c.shard.Id] = true
		return &protocol.Part{Shard: c.shard.Id}
	}})
	if err != nil {
		return err
	}
	return co.Sender.Deliver(ctx, r.onlyRead(reached), r.delivery())
}

// storeNote delivers a large write's entries in the history. If it is too late to count, the note is empty, unless another node has stored it.
func (r *replay) storeNote(ctx context.Context) error {
	co, note := r.coordinator, r.record.Notes[0]
	note.Time = co.Runtime.Now().UnixMicro()
	var entries batch.Entries
	if !r.counted {
		entries.Add(logkey.Slot(r.record.Stamp), nil, false)
		entries.Add(logkey.Note(r.record.Stamp), nil, false)
	} else if err := addNotes(&entries, r.record); err != nil {
		return err
	}
	parcels, err := co.Sender.Address(ctx, &entries, r.record.Stamp)
	if err != nil {
		return err
	}
	return co.Sender.Deliver(ctx, parcels, r.delivery())
}

// keepComplete tells the holders again and again that the write is stored, until the context ends. A shard that
// is handed on inherits the intent from any holder that had not heard, and reads there would wait for good.
func (r *replay) keepComplete(ctx context.Context, d demand) {
	co := r.coordinator
	for pause := 100 * time.Millisecond; run.Sleep(ctx, co.Runtime, pause) == nil; pause = min(2*pause, time.Second) {
		_ = co.untilMajorities(ctx, d, step{question: r.completion()}) // the count meets the same error
	}
}

func (r *replay) completion() quorum.Question {
	complete := &protocol.Release{Kind: protocol.Release_KIND_COMPLETE, Attempt: r.delivery().Attempt, Missed: r.missed}
	return quorum.Question{Op: releaseOp(complete), Enough: func(_ int, o *quorum.Result) bool {
		return o.Conclusive() && !r.coordinator.Calls.AwaitsAlive(o)
	}}
}

// completeInTurn tells the holders that the write is stored, and returns once they know of no earlier one that is not.
func (r *replay) completeInTurn(ctx context.Context, d demand) error {
	co, began := r.coordinator, r.coordinator.Runtime.Now()
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		var earliest uint64
		err := co.untilMajorities(ctx, d, step{
			question: r.completion(),
			take: func(_ *claim, o *quorum.Result) bool {
				for _, reply := range o.Replies {
					earliest = intent.Lowest(earliest, reply.GetAhead())
				}
				return false
			},
		})
		if err != nil || earliest == 0 || earliest > r.record.Stamp {
			return err
		}
		if !run.Within(co.Runtime, began, turnPatience) {
			return fmt.Errorf("%w: an earlier large write has not been delivered within %v", fault.ErrUnavailable, turnPatience)
		}
		if err := run.Sleep(ctx, co.Runtime, pause); err != nil {
			return err
		}
	}
}

// recount gives the note of a large write its counts, unless that is too late. It reads at the write's stamp, and so moves the frontier there.
func (r *replay) recount(ctx context.Context, written []region.Set) (err error) {
	co, note := r.coordinator, r.record.Notes[0]
	if note.Unlisted {
		r.counted = true
		return nil
	}
	among := slices.DeleteFunc(slices.Clone(written), func(set region.Set) bool { return set.Space() != co.Witness })
	note.Added, note.Removed, err = co.Hooks.Count(ctx, co.Reader.NewSnapshotOf(r.record.Stamp), among)
	r.counted = err == nil
	if errors.Is(err, fault.ErrHorizon) {
		return nil
	}
	return err
}

// countForWriter counts a write that another node may have revealed. It fails rather than let the writer hear wrong counts.
func (r *replay) countForWriter(ctx context.Context) error {
	if !r.record.Ahead || r.counted {
		return nil
	}
	if err := r.recount(ctx, r.spans); !r.counted {
		return fault.Postponement(cmp.Or(err, errCutOff))
	}
	return nil
}

// onlyRead returns an empty parcel for each shard that may have an intent of the write, and that has not been reached.
func (r *replay) onlyRead(reached map[uint64]bool) (parcels []deliver.Parcel) {
	for _, s := range r.held {
		if !reached[s.Id] {
			parcels = append(parcels, deliver.Parcel{Shard: s})
		}
	}
	return parcels
}
