package commit

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// inlineBytes is the size up to which a write travels inside its commit record.
	inlineBytes = 32 << 10
	// maxCommitAttempts bounds how often a small write that was aborted is made anew.
	maxCommitAttempts = 3
)

var errGivenUp = fault.Refusal(fmt.Errorf("%w: this node was cut off for so long that the others gave the write up", fault.ErrUnavailable))

// Write is a change of any size that takes effect whole or not at all. Its chunks
// go to a replicated log, and nothing is delivered until its commit record is
// there too. It belongs to one goroutine, and must end in Commit or Abort.
type Write struct {
	// Deciding, unless nil, is called before each attempt to commit, with a key for
	// Coordinator.Finish. Its error stops the write.
	Deciding func(key []byte) error

	coordinator *Coordinator
	key         logkey.Key
	record      protocol.Commit
	size        int
	entries     expander
	// heard counts the inline chunks whose shards' clocks have been heard.
	heard int
	// first is the first logged chunk, until a second shows whether there is a head start.
	first []byte
	head  *headStart
	// seat, unless nil, fixes the key and bounds the stamp.
	seat *protocol.Seat
	// need is the room that the chunks so far take at their holders.
	need *room.Need

	reserved, proposed, ended bool
}

// Add appends a chunk, which the write keeps. Unless the Sorter takes it, it is
// delivered only after the earlier chunks have been acknowledged.
func (w *Write) Add(ctx context.Context, chunk []byte) error {
	w.record.Inline = append(w.record.Inline, chunk)
	w.size += len(chunk)
	if w.size <= inlineBytes {
		return nil
	}
	if err := w.log(ctx); err != nil {
		w.Abort()
		return fault.Refusal(err)
	}
	return nil
}

// Commit returns nil once every entry is on the disks of a majority of its
// holders. delivered, unless nil, hears how many chunks have got that far.
func (w *Write) Commit(ctx context.Context, delivered func(chunks int)) error {
	if w.ended {
		return errors.New("the write has already ended")
	}
	defer w.Abort()
	if w.size == 0 {
		return nil
	}
	co := w.coordinator
	var begun *group
	if w.head != nil {
		if err := w.head.taking.Wait(); err != nil {
			return fault.Refusal(err)
		}
		begun = w.head.group
	}

	for attempt := 1; ; attempt++ {
		if err := w.stamp(ctx); err != nil {
			return fault.Refusal(err)
		}
		if w.seat != nil && w.record.Stamp > w.seat.Limit {
			return ErrUnseated
		}
		if w.Deciding != nil {
			if err := w.Deciding(w.key); err != nil {
				return fault.Refusal(err)
			}
		}

		// From here on only the register may decide the write.
		w.proposed, w.ended = true, true
		defer co.deactivate(w.key)
		committed, err := w.decide(ctx)
		switch {
		case err != nil:
			return fault.Unconfirmed(err)
		case committed:
			return co.deliverAndClose(ctx, &replay{
				coordinator: co, key: w.key, record: &w.record, entries: &w.entries, begun: begun, delivered: delivered,
			})
		case w.seat != nil:
			return ErrUnseated
		case w.record.Logged > 0 || attempt == maxCommitAttempts:
			return errGivenUp
		}

		// The write was aborted. A small one has nothing in the log, so it can start again under a new key.
		w.key, w.ended, w.heard = co.NewWrite().key, false, 0
	}
}

// log is step 1. It moves the inline chunks to the log, once the holders have room for all that the write has so far.
func (w *Write) log(ctx context.Context) (err error) {
	var logged batch.Entries
	chunks := w.record.Inline
	for _, chunk := range chunks {
		logged.Add(w.key.Chunk(w.record.Logged), chunk, true)
		w.record.Logged++
		err = errors.Join(err, w.sortAhead(chunk))
	}
	w.record.Inline, w.heard = nil, 0
	w.entries.release()
	if err != nil {
		return err
	}
	if err := w.reserve(ctx, chunks); err != nil {
		return err
	}
	return w.coordinator.sender.Set(ctx, &logged, w.coordinator.clock.Next())
}

// stamp is step 2. It takes a stamp above the clocks of the write's shards, once their holders have room for it.
func (w *Write) stamp(ctx context.Context) error {
	co := w.coordinator
	if w.record.Logged > 0 {
		// The write is too large to inspect, but every change has an entry in the witness space.
		if _, err := co.router.Survey(ctx, region.Set{Spans: region.Spans{region.Prefix([]byte{co.witness})}}); err != nil {
			return err
		}
	} else if err := w.hear(ctx, nil); err != nil {
		return err
	}
	if !w.reserved {
		if err := w.reserve(ctx, w.record.Inline); err != nil {
			return err
		}
		w.reserved = true
	}
	w.record.Stamp = co.clock.Next()
	return nil
}

// reserve weighs some more of the write's chunks, and has its holders keep room for all so far.
// The chunks are all those of a small write, or else some that are about to be logged.
func (w *Write) reserve(ctx context.Context, chunks [][]byte) error {
	if !w.coordinator.reserver.AnyLimit() {
		return nil
	}
	w.need.BeginChunks()
	for i, chunk := range chunks {
		e, err := w.toWeigh(i, chunk)
		if err != nil {
			return err
		}
		if err := w.need.Weigh(ctx, e); err != nil {
			return err
		}
	}
	return w.need.Reserve(ctx, w.key, w.record.Logged == 0)
}

// toWeigh returns the entries that a chunk takes room for: its own, and in a large write also its place in the log.
func (w *Write) toWeigh(i int, chunk []byte) (*batch.Entries, error) {
	if w.record.Logged == 0 {
		return w.entries.inline(i, chunk)
	}
	e, err := w.entries.logged(chunk)
	e.Add(w.key.Chunk(0), chunk, true)
	return e, err
}

// decide is step 3. It proposes the commit record, which loses if the log's holders have taken
// this node for dead, or if its stamp is below their fence.
func (w *Write) decide(ctx context.Context) (committed bool, err error) {
	value, err := proto.Marshal(&w.record)
	if err != nil {
		return false, err
	}
	start := w.coordinator.Runtime.Now()
	// The copies of the log are alike again once the write is closed in them all.
	thrifty := w.record.Logged == 0
	o, err := w.coordinator.registers.Ask(ctx, &protocol.Register{
		Key: w.key, Ballot: register.FirstBallot, Accept: true, Value: value, Stamp: w.record.Stamp, Chunks: w.record.Logged,
	}, thrifty)
	if err == nil && o.Most(meta.Granted) {
		return true, nil
	}
	var note []byte
	if err == nil {
		note, _, err = w.coordinator.settle(ctx, w.key)
	} else if closed, ok := errors.AsType[*register.ClosedError](err); ok {
		note, err = closed.Note, nil
	}
	committed = bytes.Equal(note, noteCommitted) || guestsIn(note) != nil
	if err == nil && !committed && w.coordinator.mayHaveForgotten(start) {
		err = errCutOff
	}
	return committed, err
}

// deliverAndClose is steps 4 and 5, for a committed write whose writer waits.
func (co *Coordinator) deliverAndClose(ctx context.Context, r *replay) error {
	if err := r.run(ctx); err != nil {
		return fault.Postponement(err)
	}
	co.closeLater(r.key, r.record.Logged, noteOf(r.record))
	if r.record.Logged > 0 {
		// A sweep that finds a large write neither active nor closed delivers it again, and its room is then reserved twice.
		_ = co.CloseFinished(ctx) // that sweep closes it otherwise
	}
	return nil
}

// Abort gives up a write that has not been committed.
func (w *Write) Abort() {
	w.entries.release()
	if w.head != nil {
		_ = w.head.taking.Wait() // its work is no longer needed
		w.head.group.release()
		w.head = nil
		w.coordinator.leaveSort()
	}
	if w.ended {
		return
	}
	w.ended = true
	if w.record.Logged > 0 {
		w.coordinator.closeLater(w.key, w.record.Logged, noteAborted)
	}
	w.coordinator.deactivate(w.key)
}

// Sole returns the chunk of a small write that has only one, or else nil.
func (w *Write) Sole() []byte {
	if len(w.record.Inline) != 1 || w.ended {
		return nil
	}
	return w.record.Inline[0]
}

// Proposed reports whether Commit got far enough that the write may take effect.
func (w *Write) Proposed() bool { return w.proposed }

// Chunk reads back a chunk that was added to a write that has not ended.
func (w *Write) Chunk(ctx context.Context, i int) ([]byte, error) {
	chunk, err := readChunk(ctx, w.coordinator.reader.NewSession(), w.key, &w.record, i)
	if err == nil && chunk == nil {
		err = errors.New("the other members gave the write up while this node was cut off")
	}
	return chunk, err
}
