// Package commit makes a write of any size take effect whole or not at all, at one stamp, across any number of shards.
// docs/commits.md has the protocol and its invariants.
//
// A write is a list of chunks, each of which stands for some entries. Its steps, and their files:
//
//  1. Gather (write.go). The chunks go to a replicated log. Those of a small write travel inside its commit record instead.
//  2. Prepare (prepare.go). A majority of each shard concerned takes an intent, and checks what the write has read.
//  3. Decide (decide.go). The commit record is agreed in the write's register. This is the moment of commit, and a small write is acknowledged.
//  4. Deliver (replay.go). The entries go to their holders. A large write is then revealed (reveal.go), and acknowledged.
//  5. Close (close.go). Tombstones take the write out of the log, and leave a note of how it ended.
//
// If the coordinator stops, a holder of the log (sweep.go) or of an intent (intents.go) proposes an abort to the register.
// That yields the commit record if one may have been agreed, and the holder then delivers the write or drops it.
// level1.go has what serves only swarms and clients of level 1.
//
// Its invariants:
//
//   - A write is decided once, and no entry is delivered before it has committed. So holders never undo anything.
//   - A voter accepts a new commit record only if it has all the write's chunks, and the attempt began above its fence.
//   - A register that has been closed never takes a record again, even once the mark of that has been collected (place.go).
//   - An attempt is withdrawn only if it has proposed no record, or the register has been found to hold another.
//   - Any node may deliver a committed write, any number of times, with the same result.
//   - A write whose fate this node cannot tell is reported as unknown, and never as refused.
package commit

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/collect"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/participant"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Hooks give chunks their meaning, of which this package knows nothing.
type Hooks struct {
	// Expansion, unless nil, returns what an edition of the charter says about the entries that chunks stand for. A write keeps that in its record.
	Expansion func(*charter.Charter) []byte
	// Unfed, unless nil, lists those of Parts.Written in which no chunk has entries under an expansion. They may have no shards.
	Unfed func(expansion []byte) []byte
	// Expand adds the entries that a chunk stands for under an expansion. It gives the same ones every time, on every node.
	Expand func(expansion, chunk []byte, out *batch.Entries) error
	// NewSorter returns a faster way than Expand for the chunks of a large write.
	NewSorter func(expansion []byte) Sorter
	// Foresee, unless nil, may reshape shards before a large write arrives in them. It reports whether some of the new ones are still too small for it.
	Foresee func(ctx context.Context, arrivals []Arrival) (again bool)
	// Count returns how many of some keys of the witness space the commit at a session's stamp has made live, and how many it has ended.
	Count func(ctx context.Context, at *read.Session, among []region.Set) (added, removed uint64, err error)
	// Announce, unless nil, is called with all the chunks, in order, once reads can see the commit. The outcomes (outcome.go) come first.
	// Whichever node delivers the write calls it, perhaps more than once. The write is not finished until it succeeds.
	Announce func(ctx context.Context, chunks []Chunk) error
	// WantsSorted reports whether Announce, called now, has a use for the chunks that a Sorter takes.
	// They would have to be read back from the log. It is nil only if Announce is.
	WantsSorted func(ctx context.Context, watchers *Watchers) (bool, error)
	// Adopt prepares and commits a write that has the chunks of one that a client of level 1 has begun.
	Adopt func(ctx context.Context, w *Write, t Terms) error
}

// Chunk is part of a committed write.
type Chunk struct {
	Bytes []byte
	// Commit is the stamp of the chunk's commit, or of the write's first if it belongs to none. It is 0 at level 1.
	Commit uint64
	// Stamp is the same for every announcement of the write.
	Stamp uint64
	// Watchers is nil at level 1. It is for chunks that stand for entries.
	Watchers *Watchers
}

// Parts are those of its node that a Coordinator uses.
type Parts struct {
	*local.Env
	Store       *store.Store
	Clock       *clock.Clock
	Guard       *fitness.Guard
	Table       *copies.Table
	Calls       *quorum.Client
	Router      *route.Router
	Sender      *deliver.Sender
	Reserver    *room.Reserver
	Reader      *read.Reader
	Registers   *register.Registers
	Collector   *collect.Collector
	Participant *participant.Participant
	Charter     *charter.Keeper
	Watches     *watch.Watches
	Hooks       Hooks
	// Written lists the spaces whose entries a large write may change anywhere, and Witness is one in which every change has an entry.
	Written []byte
	Witness byte
	// KeepTime is the least time for which tombstones, and so the notes on finished writes, are kept.
	KeepTime time.Duration
}

// Coordinator makes the writes that start at one node, and finishes those that others have left with it.
// It is safe for concurrent use.
type Coordinator struct {
	Parts
	closeBell run.Bell
	// ahead is the lowest stamp of a large write that the last prepare has met, or 0.
	ahead atomic.Uint64

	mu sync.Mutex
	// active holds the writes that this node is at work on, by their IDs, and settling the keys of those whose intents it is.
	active   map[uint64]activity
	settling map[string]bool
	// closing is the tombstones of the finished writes that are still in the log.
	closing *batch.Entries
	// These count the large writes being sorted, others' writes being finished, and acknowledged writes being delivered.
	sorts, finishing, delivering int
}

// activity is how far a write of this node has got.
type activity struct {
	// withdrawn is the last attempt that will never commit. leased, unless zero, is when the one after it became a lease.
	withdrawn uint32
	leased    time.Time
}

// New returns a Coordinator. Run its SweepLoop, IntentLoop and CloseLoop.
func New(parts Parts) *Coordinator {
	return &Coordinator{
		Parts: parts, closeBell: parts.Runtime.NewBell(), active: map[uint64]activity{}, settling: map[string]bool{}, closing: &batch.Entries{},
	}
}

// NewWrite starts a write.
func (co *Coordinator) NewWrite() *Write {
	w := &Write{coordinator: co, need: co.Reserver.NewNeed()}
	w.drawKey()
	w.comeUnder(co.Charter.Current())
	return w
}

func (co *Coordinator) noteActivity(key logkey.Key, a activity) {
	co.mu.Lock()
	defer co.mu.Unlock()
	co.active[key.ID()] = a
}

func (co *Coordinator) deactivate(key logkey.Key) {
	co.mu.Lock()
	defer co.mu.Unlock()
	delete(co.active, key.ID())
}

// ServeWriting says whether this node is at work on a write, so that no other need finish it.
func (co *Coordinator) ServeWriting(w *protocol.Writing, resp *protocol.Response) {
	co.mu.Lock()
	defer co.mu.Unlock()
	a, active := co.active[w.GetId()]
	resp.Yes, resp.Withdrawn = active, a.withdrawn
	if !a.leased.IsZero() && !run.Within(co.Runtime, a.leased, leaseLife) {
		resp.Withdrawn++
	}
}

func (co *Coordinator) isActive(key logkey.Key) bool {
	co.mu.Lock()
	defer co.mu.Unlock()
	_, active := co.active[key.ID()]
	return active
}
