// Package writing takes puts and deletes of quads into the swarm. A write of any size takes effect whole or not at all.
//
// A write is a list of chunks in a replicated log. This file has its steps, in order:
//
//	at the node where it starts
//	  1. gather    The changes are packed into chunks of quads, and each is logged. A write from the outbox adds its receipt.
//	  2. share     A small write that has read nothing may join others, and go on with them. Each is a commit of its own.
//	  3. prepare   The shard layer keeps other writes from its keys, and checks that what it has read still holds. The zones name their subscriptions.
//	               Just before, a write to a graph with constraints is checked against them, and what that reads counts as read by the write.
//	  4. match     Subscriptions to events are matched, and their notifications are logged after the quads.
//	               A large write does that before step 3, so that its keys are not held for so long. So does a write whose matches depend on other keys.
//	  5. commit    The shard layer gives the write its stamp, and the log's voters agree on its commit record.
//	then at that node, or at whichever finishes the write for it
//	  6. expand    Each chunk becomes entries, which the shard layer stores at a majority of their holders.
//	  7. announce  Chains take in the commit, and the logged notifications go to their mailboxes.
//	               From level 2 on the notifications go before the write lets go of its keys, so those of one quad come in the order of their commits.
//
// Invariants:
//
//   - Before step 5 nothing is visible, and a failure is a refusal. Once the commit record is agreed the write is finished, by some node.
//   - Steps 6 and 7 may run any number of times on any node, so they depend only on the chunks and the stamp, and a repeat changes nothing.
//     Whatever must be decided just once, such as which events a write causes, is decided before step 5 and logged.
//   - All of a commit's entries have one stamp. Of a put and a delete of one quad in one commit, the put wins.
package writing

import (
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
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

// Subscriptions is the part that subscriptions have in a write.
type Subscriptions interface {
	// MatchEvents is step 4 of one attempt. It adds a PostChunk to the write for what matches. Its error stops the write.
	MatchEvents(ctx context.Context, w Pending) error
	// HasChains reports whether UpdateChains, called now, has anything to do for a write. watchers is nil at level 1.
	HasChains(ctx context.Context, watchers *shard.Watchers) (bool, error)
	// UpdateChains has the subscriptions that match by chain take in some QuadChunks that reads can see.
	UpdateChains(ctx context.Context, chunks []shard.Chunk) error
	// PostLetters puts the notifications of a PostChunk in their mailboxes.
	PostLetters(ctx context.Context, chunk shard.Chunk) error
}

// ErrMatchFirst, from MatchEvents, says that the matches of a prepared write depend on quads that it does not hold.
var ErrMatchFirst = errors.New("the write must be matched before it is prepared")

// Pending is a write whose quads have all been logged.
type Pending struct {
	Log *shard.Write
	// Chunks is the number of its first chunks, each a QuadChunk unless the write is Adopted.
	Chunks int
	// Notes has one for each commit. If there are several, each has one chunk.
	Notes     []*protocol.CommitNote
	Publishes bool
	// Adopted says that a client of level 1 has made the chunks, and has matched them against the subscriptions that it could find.
	Adopted bool
	// Watchers leads to the subscriptions that the write may concern. It is nil at level 1.
	Watchers *shard.Watchers
	// Reads is where to find out whether a quad is there before the write, if Log.WasLive cannot tell.
	Reads *shard.Session
	// Tracked says that the write is not yet prepared, and commits only if what is read in Reads is still so.
	Tracked bool

	// graphs has an item for each commit.
	graphs []*graphSet
	// matchesFirst is set by ErrMatchFirst. It outlasts a transaction's restart, or each run would give up the lease of the last.
	matchesFirst *bool
	// rechecks are those of the callers, as in rights.Caller.
	rechecks []func() error
	// bulk is as in shard.Terms.
	bulk int
	// depends, unless nil, tracks what the write's owner has read.
	depends *shard.Session
}

// Commit ends step 1, and takes step 2.
func (w *write) Commit(ctx context.Context, progress func(done, total int64)) (err error) {
	defer func() {
		if w.reads == nil || !fault.MayRestart(err) {
			w.log.Abort()
		}
	}()
	if err := w.flush(ctx); err != nil || len(w.totals) == 0 {
		return err
	}
	report := func(chunks int) {
		if progress != nil && chunks > 0 {
			progress(w.totals[min(chunks, len(w.totals))-1], w.total)
		}
	}
	caller := rights.CallerOf(ctx)
	note := &protocol.CommitNote{Author: caller.Author(w.writer.Shards.Peer), Message: w.message, Unlisted: w.inferred}
	p := Pending{Log: w.log, Chunks: len(w.totals), Notes: []*protocol.CommitNote{note}, graphs: []*graphSet{&w.graphs}, depends: w.reads, matchesFirst: &w.matchesFirst}
	if caller.Recheck != nil {
		p.rechecks = []func() error{caller.Recheck}
	}
	if w.total > chunkQuads || p.Chunks > maxInspectedChunks {
		p.bulk = p.Chunks
	}
	if w.receipt != nil {
		if err := w.receipt.addTo(ctx, w.log); err != nil {
			return fault.Refusal(err)
		}
	}
	var stamp uint64
	if chunk := w.log.Sole(); w.mayShare(chunk) {
		stamp, err = w.writer.Combiner.commit(ctx, w.writer, p, share{chunk: chunk, note: note, graphs: &w.graphs, rechecks: p.rechecks, deletes: w.did[0]})
		if err == nil {
			report(1)
		}
	} else {
		stamp, err = w.writer.commit(ctx, p, report)
	}
	if stamp != 0 {
		w.committed = source.Committed{ID: source.CommitID(stamp), Added: int64(note.Added), Removed: int64(note.Removed)}
	}
	return err
}

// mayShare takes the write's only chunk, or nil if it has several.
func (w *write) mayShare(chunk []byte) bool {
	if w.writer.Combiner == nil || chunk == nil || len(chunk)+len(w.message) > combinableBytes || w.inferred || w.reads != nil {
		return false
	}
	if w.writer.isGuarded(w.log.Charter(), &w.graphs) {
		return false
	}
	deletes, puts := w.did[0], w.did[1]
	// At level 1 the writes share a stamp, and come out as if those that delete had gone first.
	return !deletes || !puts
}

// commit takes steps 3 to 5, and returns the stamp of the first commit. The shard layer takes steps 6 and 7 through a Delivery.
func (w Writer) commit(ctx context.Context, p Pending, delivered func(chunks int)) (stamp uint64, err error) {
	p.Publishes = w.Publishes
	for withEntries := p.Log.Len(); ; p.Log.Truncate(withEntries) {
		err = w.prepare(ctx, p)
		if err == nil {
			stamp, err = p.Log.Commit(ctx, delivered)
		}
		if errors.Is(err, ErrMatchFirst) {
			*p.matchesFirst = true
			p.Log.Withdraw()
		} else if again := errors.Is(err, shard.ErrPrepareAgain) || p.depends == nil && fault.MayRestart(err); !again {
			return stamp, err
		}
	}
}

// Adopt is commit for a write that a client of level 1 has gathered, as shard.Hooks takes it.
func (w Writer) Adopt(ctx context.Context, log *shard.Write, t shard.Terms) error {
	anyGraph := []*graphSet{{isPartial: true}}
	_, err := w.commit(ctx, Pending{Log: log, Chunks: t.Chunks, Notes: t.Notes, Adopted: true, graphs: anyGraph, matchesFirst: new(bool), bulk: t.Bulk}, nil)
	return err
}

// prepare takes steps 3 and 4. It runs again whenever the write comes under a later p.Log.Charter, so whatever depends on that belongs here.
func (w Writer) prepare(ctx context.Context, p Pending) error {
	// Holders refuse an edition that is no longer theirs, so no write commits by a right that has been taken away.
	for _, recheck := range p.rechecks {
		if err := recheck(); err != nil {
			return fault.Refusal(err)
		}
	}
	small, err := p.Log.IsSmall(ctx, len(p.Notes))
	if err != nil {
		return fault.Refusal(err)
	}
	terms := shard.Terms{Notes: p.Notes, Chunks: p.Log.Len(), Bulk: p.bulk, Reads: p.depends}
	guarded, preparesFirst := w.isGuarded(p.Log.Charter(), p.graphs...), small && !*p.matchesFirst
	// What the constraints and the matcher read before the prepare must hold until the commit, like what the owner has read.
	if terms.Reads == nil && (guarded || !preparesFirst) {
		terms.Reads = w.Shards.NewSnapshot()
		terms.Reads.Track()
		defer terms.Reads.Hold()()
	}
	if guarded {
		if err := w.check(ctx, p, terms.Reads); err != nil {
			return refusalOf(err)
		}
	}
	if preparesFirst {
		p.Reads = w.Shards.NewSnapshot()
		if err := p.Log.Prepare(ctx, terms); err != nil {
			return err
		}
		return w.match(ctx, p, terms)
	}
	p.Reads, p.Tracked = terms.Reads, true
	if err := w.match(ctx, p, terms); err != nil {
		return err
	}
	return p.Log.Prepare(ctx, terms)
}

// match takes step 4.
func (w Writer) match(ctx context.Context, p Pending, terms shard.Terms) (err error) {
	p.Watchers, err = p.Log.Watchers(ctx, terms)
	if err == nil {
		err = w.Subscriptions.MatchEvents(ctx, p)
	}
	return refusalOf(err)
}

func refusalOf(err error) error {
	if err == nil || fault.MayRestart(err) {
		return err
	}
	return fault.Refusal(err)
}

// Delivery is steps 6 and 7, as shard.Config takes them. Every member needs one, since any may have to finish another's write.
type Delivery struct {
	Subscriptions Subscriptions
	// NewScratch, unless nil, makes files in which to sort what does not fit in memory.
	NewScratch func() (Scratch, error)
}

// Expand is step 6. The shard layer also calls it before a write commits, to find the shards concerned.
func (Delivery) Expand(expansion, chunk []byte, out *shard.Entries) error {
	switch kindOf(chunk) {
	case QuadChunk:
		return expandQuads(expansion, chunk, out)
	case receiptChunk:
		return expandReceipt(chunk, out)
	case PostChunk:
		return nil
	}
	return errUnknownChunk
}

// NewSorter is step 6 for the quads of a large write, which are sorted together so that holders get each space in one go.
func (d Delivery) NewSorter(expansion []byte) shard.Sorter {
	return &sorter{expansion: expansion, limit: sortBytes, maxSpills: maxSpills, file: spillFile{create: d.NewScratch}}
}

// AnnouncesSorted reports whether step 7 needs the chunks that a sorter took, which must then be read back from the log.
func (d Delivery) AnnouncesSorted(ctx context.Context, watchers *shard.Watchers) (bool, error) {
	return d.Subscriptions.HasChains(ctx, watchers)
}

// Announce is step 7.
func (d Delivery) Announce(ctx context.Context, chunks []shard.Chunk) error {
	quads := slices.DeleteFunc(slices.Clone(chunks), func(c shard.Chunk) bool { return kindOf(c.Bytes) != QuadChunk })
	if len(quads) > 0 {
		if err := d.Subscriptions.UpdateChains(ctx, quads); err != nil {
			return err
		}
	}
	for _, c := range chunks {
		switch kindOf(c.Bytes) {
		case QuadChunk, receiptChunk:
		case PostChunk:
			if err := d.Subscriptions.PostLetters(ctx, c); err != nil {
				return err
			}
		default:
			return errUnknownChunk
		}
	}
	return nil
}

func kindOf(chunk []byte) byte {
	if len(chunk) == 0 {
		return 0
	}
	return chunk[0]
}
