// Package commit makes a write of any size take effect whole or not at all, across any number of shards.
//
// A write is a list of chunks, each of which stands for some entries. It is first made durable in one place, the
// replicated log, and only then delivered to its shards. write.go has the steps in order:
//
//  1. Log. The chunks go to the log. Those of a small write travel inside its commit record instead.
//  2. Stamp. The coordinator hears the clocks of a majority of each shard concerned, reserves room, and takes a stamp above them all.
//  3. Decide. The commit record is agreed in the write's register. This is the moment of commit.
//  4. Deliver. The entries go to their holders, and the write is acknowledged once a majority of each shard has them.
//  5. Close. Tombstones take the write out of the log, and leave a note of how it ended.
//
// If the coordinator stops, a holder of the log finds the write in its next sweep. It proposes an abort to the register,
// which yields the commit record if one may have been agreed, and then delivers the write or drops it.
//
// Its invariants:
//
//   - A write is decided once, and no entry is delivered before it has committed. So holders never undo anything.
//   - A voter accepts a commit record only if it has all the write's chunks.
//   - A write's stamp is above that of every write to its keys that was acknowledged before it began.
//   - Any node may deliver a committed write, any number of times, with the same result.
//   - A write whose fate this node cannot tell is reported as unknown, and never as refused.
package commit

import (
	"context"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/collect"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/storage/store"
)

// Hooks give chunks their meaning, of which this package knows nothing.
type Hooks struct {
	// Expand adds the entries that a chunk stands for. It gives the same ones every time, on every node.
	Expand func(chunk []byte, out *batch.Entries) error
	// NewSorter returns a faster way than Expand for the chunks of a large write.
	NewSorter func() Sorter
	// Foresee, unless nil, may reshape shards before a large write arrives in them. It reports whether some of the new ones are still too small for it.
	Foresee func(ctx context.Context, arrivals []Arrival) (again bool)
	// Delivered, unless nil, is called after each chunk is acknowledged, by whichever
	// node delivers it, perhaps more than once. The write is not finished until it succeeds.
	Delivered func(ctx context.Context, chunk []byte, stamp uint64) error
	// WantsSorted reports whether Delivered, called now, has a use for the chunks that a Sorter takes.
	// They would have to be read back from the log. It is nil only if Delivered is.
	WantsSorted func(ctx context.Context) (bool, error)
}

// Coordinator makes the writes that start at one node, and finishes those that others have left in its copies of the log.
// It is safe for concurrent use.
type Coordinator struct {
	*local.Env
	store     *store.Store
	clock     *clock.Clock
	guard     *fitness.Guard
	table     *copies.Table
	calls     *quorum.Client
	router    *route.Router
	sender    *deliver.Sender
	reserver  *room.Reserver
	reader    *read.Reader
	registers *register.Registers
	collector *collect.Collector
	hooks     Hooks
	witness   byte
	keepTime  time.Duration

	closeBell run.Bell

	mu sync.Mutex
	// active holds the IDs of the writes that this node is at work on.
	active map[uint64]bool
	// closing is the tombstones of the finished writes that are still in the log.
	closing *batch.Entries
	// sorts and finishing count the large writes being sorted, and others' writes being finished.
	sorts, finishing int
}

// New returns a Coordinator. Run its SweepLoop and CloseLoop. witness is a space in which every change has an entry,
// and keepTime the least time for which tombstones, and so the notes on finished writes, are kept.
func New(
	env *local.Env, store *store.Store, clock *clock.Clock, guard *fitness.Guard,
	table *copies.Table, calls *quorum.Client, router *route.Router, sender *deliver.Sender,
	reserver *room.Reserver, reader *read.Reader, registers *register.Registers, collector *collect.Collector,
	hooks Hooks, witness byte, keepTime time.Duration,
) *Coordinator {
	return &Coordinator{
		Env: env, store: store, clock: clock, guard: guard, table: table, calls: calls, router: router, sender: sender, reserver: reserver, reader: reader, registers: registers, collector: collector, hooks: hooks, witness: witness, keepTime: keepTime,
		closeBell: env.Runtime.NewBell(), active: map[uint64]bool{}, closing: &batch.Entries{},
	}
}

// logKeyDraws bounds the search for a key in a shard of the log that this node holds.
const logKeyDraws = 8

// NewWrite starts a write.
func (co *Coordinator) NewWrite() *Write { return co.startWrite(co.nearLogKey()) }

func (co *Coordinator) startWrite(key logkey.Key) *Write {
	co.mu.Lock()
	defer co.mu.Unlock()
	co.active[key.ID()] = true
	return &Write{coordinator: co, key: key, entries: expander{expand: co.hooks.Expand}, need: co.reserver.NewNeed()}
}

// nearLogKey prefers a shard of the log that this node holds, which saves the commit a call.
func (co *Coordinator) nearLogKey() (key logkey.Key) {
	for range logKeyDraws {
		key = logkey.New(co.Runtime.Random(), co.Peer)
		if s := co.router.Map(meta.LogSpace).At(key); s == nil || meta.HolderIndex(s, co.Self) >= 0 {
			break
		}
	}
	return key
}

// IsActive reports whether this node is at work on a write, so that no other need finish it.
func (co *Coordinator) IsActive(id uint64) bool {
	co.mu.Lock()
	defer co.mu.Unlock()
	return co.active[id]
}

func (co *Coordinator) deactivate(key logkey.Key) {
	co.mu.Lock()
	defer co.mu.Unlock()
	delete(co.active, key.ID())
}
