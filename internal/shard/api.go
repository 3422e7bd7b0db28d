package shard

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/shard/batch"
	"github.com/triplemesh/triplemesh/internal/shard/fold"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Self names this node's store.
func (n *Node) Self() *protocol.Holder { return n.env.Self }

// Activity returns a number that changes when this node stores entries or hears of a write. It is a hint.
func (n *Node) Activity() uint64 { return n.table.Merges() + n.clock.Highest() }

// StampAbove is [clock.Clock.Above].
func (n *Node) StampAbove(stamp uint64) uint64 { return n.clock.Above(stamp) }

// InEra is [clock.Clock.InEra].
func (n *Node) InEra() bool { return n.clock.InEra() }

// Frontier is [clock.Clock.Frontier].
func (n *Node) Frontier() uint64 { return n.clock.Frontier() }

// Promise is [clock.Clock.Promise].
func (n *Node) Promise(stamp uint64) error { return n.clock.Promise(stamp, n.guard.Sync) }

// NewTenure is [register.Registers.NewProposer].
func (n *Node) NewTenure(key []byte) *Tenure { return n.registers.NewProposer(key) }

// Fitness is [fitness.Guard.Fitness].
func (n *Node) Fitness() error { return n.guard.Fitness() }

// Sync is [fitness.Guard.Sync].
func (n *Node) Sync() error { return n.guard.Sync() }

// Age is [fitness.Guard.Age].
func (n *Node) Age() *protocol.Age { return n.guard.Age() }

// Seen is [fitness.Guard.Seen].
func (n *Node) Seen(store uint64) *protocol.Age { return n.guard.Seen(store) }

// AwaitRollCall is [fitness.Guard.AwaitRollCall].
func (n *Node) AwaitRollCall(ctx context.Context) error { return n.guard.AwaitRollCall(ctx) }

// IsLost is [fitness.Guard.IsLost].
func (n *Node) IsLost(incarnation uint64) bool { return n.guard.IsLost(incarnation) }

// Shun is [fitness.Guard.Shun].
func (n *Node) Shun(req *protocol.Request) *protocol.Response { return n.guard.Shun(req) }

// BytesMoved is [copies.Table.BytesMoved].
func (n *Node) BytesMoved() uint64 { return n.table.BytesMoved() }

// Counted is [copies.Table.Counted].
func (n *Node) Counted() bool { return n.table.Counted() }

// KeepTallies is [copies.Table.KeepTallies].
func (n *Node) KeepTallies() (err error) { return n.table.KeepTallies() }

// Holdings is [copies.Table.Holdings].
func (n *Node) Holdings() []Holding { return n.table.Holdings() }

// Load is [copies.Table.Size].
func (n *Node) Load(spaces []byte) (entries uint64, shards uint32) { return n.table.Size(spaces) }

// Sample is [copies.Table.Sample].
func (n *Node) Sample(s *protocol.Shard, step uint64) (keys [][]byte, err error) {
	return n.table.Sample(s, step)
}

// CountLocal is [copies.Table.CountLocal].
func (n *Node) CountLocal(set region.Set) (uint64, error) { return n.table.CountLocal(set) }

// Call is [quorum.Client.Call].
func (n *Node) Call(ctx context.Context, peer string, req *protocol.Request) (resp *protocol.Response, err error) {
	return n.calls.Call(ctx, peer, req)
}

// Believes is [quorum.Client.Believes].
func (n *Node) Believes(peer string) bool { return n.calls.Believes(peer) }

// MembersChanged is [rollcall.Roll.MembersChanged].
func (n *Node) MembersChanged() { n.roll.MembersChanged() }

// Spaces returns the bytes of the spaces that have shards, in order. That of the history has none until there is a frontier.
func (n *Node) Spaces() []byte {
	var unfounded []byte
	if n.Unfounded != nil {
		unfounded = n.Unfounded(n.Charter.Current())
	}
	return slices.DeleteFunc(n.router.Spaces(), func(space byte) bool {
		return space == HistorySpace && n.Frontier() == 0 || slices.Contains(unfounded, space)
	})
}

// Predecessors is [route.Router.Predecessors].
func (n *Node) Predecessors(id uint64) []*protocol.Shard { return n.router.Predecessors(id) }

// Fallbacks is [route.Router.Fallbacks].
func (n *Node) Fallbacks() uint64 { return n.router.Fallbacks() }

// BoundMoves is [succession.Agent.BoundMoves].
func (n *Node) BoundMoves() uint64 { return n.succession.BoundMoves() }

// Cover is [route.Router.Cover].
func (n *Node) Cover(ctx context.Context, set region.Set, stats *readstats.Cost) ([]*protocol.Shard, error) {
	return n.router.Cover(ctx, set, stats)
}

// Survey is [route.Router.Survey].
func (n *Node) Survey(ctx context.Context, sets ...region.Set) ([]Holding, error) {
	return n.router.Survey(ctx, sets...)
}

// Recount is [route.Router.Recount].
func (n *Node) Recount(ctx context.Context, shards []*protocol.Shard) error {
	return n.router.Recount(ctx, shards)
}

// Set is [deliver.Sender.Set].
func (n *Node) Set(ctx context.Context, e *batch.Entries, stamp uint64) error {
	return n.sender.Set(ctx, e, stamp)
}

// Restore is [deliver.Sender.Restore].
func (n *Node) Restore(ctx context.Context, entries []store.Entry, stamp uint64) error {
	return n.sender.Restore(ctx, entries, stamp)
}

// Crowded is [room.Keeper.Crowded].
func (n *Node) Crowded() bool { return n.keeper.Crowded() }

// NeedsRoom is [room.Keeper.NeedsRoom].
func (n *Node) NeedsRoom(ctx context.Context) bool { return n.keeper.NeedsRoom(ctx) }

// CollectedBelow is [copies.Table.CollectedBelow].
func (n *Node) CollectedBelow(spaces []byte) uint64 { return n.table.CollectedBelow(spaces) }

// Room is [room.Keeper.Room].
func (n *Node) Room() int64 { return n.keeper.Room() }

// Streaming is [deliver.Receiver.Streaming].
func (n *Node) Streaming() bool { return n.receiver.Streaming() }

// NewSession is [read.Reader.NewSession].
func (n *Node) NewSession() *Session { return n.reader.NewSession() }

// NewEraSession is [read.Reader.NewEraSession].
func (n *Node) NewEraSession() *Session { return n.reader.NewEraSession() }

// NewSnapshot is [read.Reader.NewSnapshot].
func (n *Node) NewSnapshot() *Session { return n.reader.NewSnapshot() }

// NewSnapshotAt is [read.Reader.NewSnapshotAt].
func (n *Node) NewSnapshotAt(stamp uint64) *Session { return n.reader.NewSnapshotAt(stamp) }

// Poll is [read.Reader.Poll].
func (n *Node) Poll(ctx context.Context) (uint64, error) { return n.reader.Poll(ctx) }

// Renewals is [read.Reader.Renewals].
func (n *Node) Renewals() uint64 { return n.reader.Renewals() }

// OldestHeld is [read.Reader.OldestHeld].
func (n *Node) OldestHeld() uint64 { return n.reader.OldestHeld() }

// NewStaleSession is [read.Reader.NewStaleSession].
func (n *Node) NewStaleSession(gaps *readstats.Gaps) *Session { return n.reader.NewStaleSession(gaps) }

// ReadCopies is [read.Reader.ReadCopies].
func (n *Node) ReadCopies(ctx context.Context, set region.Set, program []byte, visit func(Copies) error) error {
	return n.reader.ReadCopies(ctx, set, program, visit)
}

// ReadCopiesAt is [read.Reader.ReadCopiesAt].
func (n *Node) ReadCopiesAt(ctx context.Context, e *batch.Entries, program []byte, visit func(Copies) error) error {
	return n.reader.ReadCopiesAt(ctx, e, program, visit)
}

// Change is [register.Registers.Change].
func (n *Node) Change(ctx context.Context, key []byte, change func(old []byte) ([]byte, error)) ([]byte, error) {
	return n.registers.Change(ctx, key, change)
}

// Force is [recovery.Recoverer.Force].
func (n *Node) Force(ctx context.Context, successor *protocol.Shard, survivors []*protocol.Shard, remains []*protocol.Remains) (*protocol.Shard, error) {
	return n.recoverer.Force(ctx, successor, survivors, remains)
}

// Inventory is [recovery.Recoverer.Inventory].
func (n *Node) Inventory(ctx context.Context, of *protocol.Holder) (*protocol.Inventory, error) {
	return n.recoverer.Inventory(ctx, of)
}

// ResumeVotes is [recovery.Recoverer.ResumeVotes].
func (n *Node) ResumeVotes(ctx context.Context, peer string) error {
	return n.recoverer.ResumeVotes(ctx, peer)
}

// DeclareLost is [recovery.Recoverer.DeclareLost].
func (n *Node) DeclareLost(ctx context.Context, peer string, stores []uint64) error {
	return n.recoverer.DeclareLost(ctx, peer, stores)
}

// Remains is [recovery.Recoverer.Remains].
func (n *Node) Remains(ctx context.Context, of *protocol.Holder) ([]*protocol.Remains, error) {
	return n.recoverer.Remains(ctx, of)
}

// Spend is [recovery.Recoverer.Spend].
func (n *Node) Spend(ctx context.Context, r *protocol.Remains) error {
	return n.recoverer.Spend(ctx, r)
}

// Found is [succession.Agent.Found].
func (n *Node) Found(first []*protocol.Shard) error { return n.succession.Found(first) }

// Propose is [succession.Agent.Propose].
func (n *Node) Propose(ctx context.Context, old, successors []*protocol.Shard) error {
	return n.succession.Propose(ctx, old, successors)
}

// Stage is [succession.Agent.Stage].
func (n *Node) Stage(ctx context.Context, to *protocol.Holder, stage *protocol.Stage) (accepted bool, err error) {
	return n.succession.Stage(ctx, to, stage)
}

// NewWrite is [commit.Coordinator.NewWrite].
func (n *Node) NewWrite() *Write { return n.coordinator.NewWrite() }

// Rest is [commit.Coordinator.Rest], and then [fold.ReclaimLog].
func (n *Node) Rest(ctx context.Context) error {
	return errors.Join(n.coordinator.Rest(ctx), fold.ReclaimLog(ctx, n.Store))
}

// Glance is [commit.Coordinator.Glance].
func (n *Node) Glance(ctx context.Context, span region.Span, visit func(store.Entry)) error {
	return n.coordinator.Glance(ctx, span, visit)
}

// Advance is [commit.Coordinator.Advance].
func (n *Node) Advance(ctx context.Context) error { return n.coordinator.Advance(ctx) }

// IsAtLevelOne is [commit.Coordinator.IsAtLevelOne].
func (n *Node) IsAtLevelOne(ctx context.Context) (bool, error) {
	return n.coordinator.IsAtLevelOne(ctx)
}

// EndLevelOne is [commit.Coordinator.EndLevelOne].
func (n *Node) EndLevelOne(ctx context.Context, patience time.Duration) error {
	return n.coordinator.EndLevelOne(ctx, patience)
}

// AwaitWrites is [commit.Coordinator.AwaitWrites].
func (n *Node) AwaitWrites(ctx context.Context, patience time.Duration) error {
	return n.coordinator.AwaitWrites(ctx, patience)
}

// OldestUnfinished is [commit.Coordinator.OldestUnfinished].
func (n *Node) OldestUnfinished(ctx context.Context) (uint64, error) {
	return n.coordinator.OldestUnfinished(ctx)
}

// Finish is [commit.Coordinator.Finish].
func (n *Node) Finish(ctx context.Context, key []byte) error { return n.coordinator.Finish(ctx, key) }

// Unsettled is [tidy.Tidier.Unsettled].
func (n *Node) Unsettled(ctx context.Context) ([]string, error) { return n.tidier.Unsettled(ctx) }
