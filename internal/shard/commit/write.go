package commit

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// inlineBytes is the size up to which a write travels inside its commit record.
	inlineBytes = 32 << 10
	// smallEntryBytes bounds the entries of a small write, whose intents list every key.
	smallEntryBytes = 2 << 20
)

var (
	errEnded = errors.New("the write has already ended")
	// ErrUnshareable means that some commits are too large to share a write.
	ErrUnshareable = errors.New("the commits are too large to share one write")
)

// Write is a change of any size that takes effect whole or not at all. Its owner adds chunks, calls Prepare and then
// Commit, and repeats those steps as their errors say. It belongs to one goroutine, and must end in Abort.
type Write struct {
	// Deciding, unless nil, is called before each attempt to commit, with a key for
	// Coordinator.Finish. Its error stops the write.
	Deciding func(key []byte) error

	coordinator *Coordinator
	key         logkey.Key
	charter     *charter.Charter
	record      protocol.Commit
	// sizes has that of the chunks up to the end of each. everLogged is the most that have been in the log.
	sizes      []int
	everLogged uint32
	// entries, unless nil, are those of the chunks that have any.
	entries *batch.Entries
	// first is the first logged chunk.
	first []byte
	head  *headStart
	// need is the room that the chunks so far take at their holders.
	need *room.Need

	attempts
	proposed, ended bool
}

// Key returns that of the write's register.
func (w *Write) Key() logkey.Key { return w.key }

// Len returns the number of chunks.
func (w *Write) Len() int { return len(w.sizes) }

func (w *Write) size() int {
	if len(w.sizes) == 0 {
		return 0
	}
	return w.sizes[len(w.sizes)-1]
}

// Add appends a chunk, which the write keeps. One that is added after Prepare must stand for no entries.
func (w *Write) Add(ctx context.Context, chunk []byte) error {
	w.record.Inline, w.sizes = append(w.record.Inline, chunk), append(w.sizes, w.size()+len(chunk))
	if w.size() <= inlineBytes && w.everLogged == 0 {
		return nil
	}
	return w.log(ctx)
}

// log moves the inline chunks to the log, once the holders have room for all that the write has so far. Its failure ends the write.
func (w *Write) log(ctx context.Context) (err error) {
	var logged batch.Entries
	chunks := w.record.Inline
	if !w.prepared {
		w.leaveOldRegister()
	}
	if w.mayMove() && w.attempt == 0 {
		w.findHome(ctx)
	}
	isFirst := w.everLogged == 0
	if isFirst {
		logged.Add(w.key.Anchor(), []byte{1}, true)
	}
	for _, chunk := range chunks {
		logged.Add(w.key.Chunk(w.record.Logged), chunk, true)
		w.record.Logged++
		err = errors.Join(err, w.sortAhead(chunk))
	}
	w.record.Inline, w.everLogged = nil, max(w.everLogged, w.record.Logged)
	if err == nil {
		err = w.reserveFor(ctx, chunks)
	}
	if err == nil {
		stamp := w.coordinator.Clock.Next()
		if isFirst {
			// If the register has been closed and forgotten meanwhile, this is below the fence, and the holders leave the anchor out.
			stamp = w.expose(stamp)
		}
		err = w.coordinator.Sender.Set(ctx, &logged, stamp)
	}
	if err != nil {
		w.Abort()
		return fault.Refusal(err)
	}
	return nil
}

// Truncate takes back all but the first chunks.
func (w *Write) Truncate(chunks int) {
	w.releaseEntries()
	w.prepared = false
	if chunks >= w.Len() {
		return
	}
	w.stopHeadStart()
	w.sizes = w.sizes[:chunks]
	if w.record.Logged > 0 {
		w.record.Logged = uint32(chunks)
	} else {
		w.record.Inline = w.record.Inline[:chunks:chunks]
	}
}

// IsSmall reports whether Prepare would list every key of the chunks so far, which belong to a number of commits. If they stand for too many, it logs them.
func (w *Write) IsSmall(ctx context.Context, commits int) (small bool, err error) {
	if w.record.Logged == 0 && w.entries == nil {
		w.entries = batch.Borrow()
		for i, chunk := range w.record.Inline {
			if w.entries.Size() <= smallEntryBytes && err == nil {
				w.entries.Commit = uint16(min(i, commits-1))
				err = w.coordinator.Hooks.Expand(w.record.Expansion, chunk, w.entries)
			}
		}
	}
	small = w.record.Logged == 0 && w.entries.Size() <= smallEntryBytes
	switch {
	case err != nil || small:
		return small, err
	case commits > 1:
		return false, ErrUnshareable
	case w.record.Logged > 0:
		return false, nil
	}
	w.releaseEntries()
	return false, w.log(ctx)
}

func (w *Write) releaseEntries() {
	w.spans = nil
	if w.entries != nil {
		w.entries.Release()
		w.entries = nil
	}
}

// reserveFor weighs some chunks that are about to be logged, and has the holders keep room for all so far.
func (w *Write) reserveFor(ctx context.Context, chunks [][]byte) error {
	if !w.coordinator.Reserver.AnyLimit() {
		return nil
	}
	w.need.BeginChunks()
	e := batch.Borrow()
	defer e.Release()
	for _, chunk := range chunks {
		e.Reset()
		e.Add(w.key.Chunk(0), chunk, true)
		if err := w.coordinator.Hooks.Expand(w.record.Expansion, chunk, e); err != nil {
			return err
		}
		if err := w.need.Weigh(ctx, e); err != nil {
			return err
		}
	}
	return w.need.Reserve(ctx, w.key, false)
}

// reserveInline has the holders keep room for a write that has no chunks in the log.
func (w *Write) reserveInline(ctx context.Context) error {
	if w.record.Logged > 0 || !w.coordinator.Reserver.AnyLimit() {
		return nil
	}
	need := w.coordinator.Reserver.NewNeed()
	if err := need.Weigh(ctx, w.entries); err != nil {
		return err
	}
	return need.Reserve(ctx, w.key, true)
}

// Abort gives up a write that has not been proposed, and frees what any write holds.
func (w *Write) Abort() {
	w.releaseEntries()
	w.stopHeadStart()
	if w.ended {
		return
	}
	w.ended = true
	w.withdraw(w.attempt)
	if w.everLogged > 0 {
		w.coordinator.closeLater(w.key, w.everLogged, noteAborted)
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
	if i == 0 && w.record.Logged > 0 {
		return w.first, nil
	}
	chunk, err := readChunk(ctx, w.coordinator.Reader.NewSession(), w.key, &w.record, i)
	if err == nil && chunk == nil {
		err = errGivenUp
	}
	return chunk, err
}
