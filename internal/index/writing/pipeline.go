// Package writing takes puts and deletes of quads into the swarm. A write of any size takes effect whole or not at all.
//
// A write is a list of chunks in a replicated log. This file has its steps, in order:
//
//	at the node where it starts
//	  1. gather    The changes are packed into chunks of quads, and each is logged.
//	  2. share     A small write may join others, and go on as one with them.
//	  3. match     Subscriptions to events are matched, and their notifications are logged after the quads.
//	  4. receipt   A write from the outbox logs its receipt.
//	  5. commit    The shard layer gives the write its stamp, and the log's voters agree on its commit record.
//	then, for each chunk, at that node or at whichever finishes the write for it
//	  6. expand    The chunk becomes entries, which the shard layer stores at a majority of their holders.
//	  7. announce  Chains take in the quads that are now stored, and the logged notifications go to their mailboxes.
//
// Invariants:
//
//   - Before step 5 nothing is visible, and a failure is a refusal. Once the commit record is agreed the write is finished, by some node.
//   - Steps 6 and 7 may run any number of times on any node, so they depend only on the chunk and the stamp, and a repeat changes nothing.
//     Whatever must be decided just once, such as which events a write causes, is decided before step 5 and logged.
//   - All of a write's entries have one stamp. Of a put and a delete of one quad in one write, the put wins.
package writing

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard"
)

// The first byte of a logged chunk names its kind. These are part of the format.
const (
	// QuadChunk holds puts and deletes, as rows compressed with Snappy.
	QuadChunk = 'Q'
	// PostChunk holds a protocol.Post: the notifications that the write causes.
	PostChunk = 'M'
	// receiptChunk holds a Receipt's ID and then its key.
	receiptChunk = 'O'
)

// chunkKind is what steps 6 and 7 do with one kind of chunk. Either is nil if it has nothing to do.
type chunkKind struct {
	expand   func(chunk []byte, out *shard.Entries) error
	announce func(s Subscriptions, ctx context.Context, chunk []byte, stamp uint64) error
}

var chunkKinds = map[byte]chunkKind{
	QuadChunk:    {expand: expandQuads, announce: Subscriptions.UpdateChains},
	PostChunk:    {announce: Subscriptions.PostLetters},
	receiptChunk: {expand: expandReceipt},
}

// Subscriptions is the part that subscriptions have in a write.
type Subscriptions interface {
	// MatchEvents reads a write that is about to commit, and adds a PostChunk to it for what matches. Its error stops the write.
	MatchEvents(ctx context.Context, w Pending) error
	// HasChains reports whether UpdateChains, called now, has anything to do.
	HasChains(ctx context.Context) (bool, error)
	// UpdateChains has the subscriptions that match by chain take in a QuadChunk whose entries are stored.
	UpdateChains(ctx context.Context, chunk []byte, stamp uint64) error
	// PostLetters puts the notifications of a PostChunk in their mailboxes.
	PostLetters(ctx context.Context, chunk []byte, stamp uint64) error
}

// Pending is a write whose quads have all been logged.
type Pending struct {
	Log *shard.Write
	// Chunks is the number of its chunks, each a QuadChunk.
	Chunks int
	// Shares, unless nil, says that the one chunk holds several writes in turn, each with so many changes.
	Shares    []int
	Publishes bool

	receipt *Receipt
}

// Commit ends step 1, and takes step 2.
func (w *write) Commit(ctx context.Context, progress func(done, total int64)) error {
	if err := w.flush(ctx); err != nil {
		return err
	}
	defer w.log.Abort()
	report := func(chunks int) {
		if progress != nil {
			progress(w.totals[min(chunks, len(w.totals))-1], w.total)
		}
	}
	chunk := w.log.Sole()
	if !w.mayShare(chunk) {
		return w.writer.commit(ctx, Pending{Log: w.log, Chunks: len(w.totals), receipt: w.receipt}, report)
	}
	// The Combiner, here or at a host, calls Writer.commit for the write that this one becomes part of.
	err := w.writer.Combiner.commit(ctx, w.writer, w.log, chunk)
	if err == nil {
		report(1)
	}
	return err
}

// mayShare takes the write's only chunk, or nil if it has several.
func (w *write) mayShare(chunk []byte) bool {
	if w.writer.Combiner == nil || chunk == nil || len(chunk) > combinableBytes || w.inferred || w.receipt != nil {
		return false
	}
	deletes, puts := w.did[0], w.did[1]
	// A published quad is news whatever else befalls it, so it cannot be matched together with its delete.
	return !deletes || !puts && !w.writer.Publishes
}

// commit takes steps 3 to 5. The shard layer then takes steps 6 and 7 through a Delivery, before it returns.
func (w Writer) commit(ctx context.Context, p Pending, delivered func(chunks int)) error {
	if p.Chunks > 0 {
		p.Publishes = w.Publishes
		if err := w.Subscriptions.MatchEvents(ctx, p); err != nil {
			return fault.Refusal(err)
		}
		if p.receipt != nil {
			if err := p.receipt.addTo(ctx, p.Log); err != nil {
				return fault.Refusal(err)
			}
		}
	}
	return p.Log.Commit(ctx, delivered)
}

// Delivery is steps 6 and 7, as shard.Config takes them. Every member needs one, since any may have to finish another's write.
type Delivery struct {
	Subscriptions Subscriptions
	// NewScratch, unless nil, makes files in which to sort what does not fit in memory.
	NewScratch func() (Scratch, error)
}

// Expand is step 6. The shard layer also calls it before a write commits, to find the shards concerned.
func (Delivery) Expand(chunk []byte, out *shard.Entries) error {
	kind, err := kindOf(chunk)
	if kind.expand == nil {
		return err
	}
	return kind.expand(chunk, out)
}

// NewSorter is step 6 for the quads of a large write, which are sorted together so that holders get each space in one go.
func (d Delivery) NewSorter() shard.Sorter {
	return &sorter{limit: sortBytes, maxSpills: maxSpills, file: spillFile{create: d.NewScratch}}
}

// AnnouncesSorted reports whether step 7 needs the chunks that a sorter took, which must then be read back from the log.
func (d Delivery) AnnouncesSorted(ctx context.Context) (bool, error) {
	return d.Subscriptions.HasChains(ctx)
}

// Announce is step 7.
func (d Delivery) Announce(ctx context.Context, chunk []byte, stamp uint64) error {
	kind, err := kindOf(chunk)
	if kind.announce == nil {
		return err
	}
	return kind.announce(d.Subscriptions, ctx, chunk, stamp)
}

func kindOf(chunk []byte) (chunkKind, error) {
	if len(chunk) > 0 {
		if kind, known := chunkKinds[chunk[0]]; known {
			return kind, nil
		}
	}
	return chunkKind{}, errUnknownChunk
}
