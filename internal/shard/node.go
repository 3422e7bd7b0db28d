// Package shard replicates regions of keys and moves them between nodes without
// losing a write. Indexes and balancers stand on it, and only propose.
//
// This package only assembles a Node from the packages below it, and hands each call to the one that serves it.
// docs/architecture.md has a map of them, and each opens with its own mechanism. Together they keep these invariants:
//
//   - A shard never changes. It ends once, by a Decision that its voters agreed on.
//   - A copy takes writes only while live. Sealing is durable before anyone hears of it.
//   - A copy goes live only after merging a majority of each sealed predecessor, or a copy that
//     already has. So it has every write that they acknowledged, or an intent of it.
//   - No successor goes live while a shard that followed in its decision has a live majority.
//   - Entries merge by version, and only committed writes are ever stored. Extra
//     entries therefore do no harm, and copies of one key share its place on disk.
//   - A tombstone is collected only once every holder has had it and takes no
//     older write. A new holder deletes what its sources have collected.
//   - A sealed copy is erased only once a majority of each later shard is live.
//
// Force is the one exception: it ends shards without their voters, once those are
// declared lost, and its successor has only what the surviving copies had.
package shard

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/triplemesh/triplemesh/internal/shard/charter"
	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/collect"
	"github.com/triplemesh/triplemesh/internal/shard/commit"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/fold"
	"github.com/triplemesh/triplemesh/internal/shard/intent"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/owner"
	"github.com/triplemesh/triplemesh/internal/shard/participant"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/read"
	"github.com/triplemesh/triplemesh/internal/shard/recovery"
	"github.com/triplemesh/triplemesh/internal/shard/register"
	"github.com/triplemesh/triplemesh/internal/shard/rollcall"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/shard/succession"
	"github.com/triplemesh/triplemesh/internal/shard/tidy"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/protocol"
)

// Node is one member's part in the shard layer: the holder of its copies, and
// the coordinator of the reads and writes that start there.
type Node struct {
	Config
	// Watches tells writes who is watching their keys.
	Watches *watch.Watches
	// Charter is the member's copy of the swarm's small records.
	Charter *charter.Keeper

	env              *local.Env
	clock            *clock.Clock
	guard            *fitness.Guard
	table            *copies.Table
	calls            *quorum.Client
	roll             *rollcall.Roll
	router           *route.Router
	sender           *deliver.Sender
	keeper           *room.Keeper
	reserver         *room.Reserver
	receiver         *deliver.Receiver
	puller           *pull.Puller
	server           *read.Server
	reader           *read.Reader
	registerAcceptor *register.Acceptor
	registers        *register.Registers
	recoverer        *recovery.Recoverer
	succession       *succession.Agent
	collector        *collect.Collector
	participant      *participant.Participant
	coordinator      *commit.Coordinator
	tidier           *tidy.Tidier

	// serving guards stopped, and the start of each call that underWay counts.
	serving  sync.RWMutex
	stopped  bool
	underWay sync.WaitGroup
}

// Open loads a node's copies. The node works until life ends, after which its
// owner calls Stop, waits for the Runtime's goroutines and closes the store.
func Open(life context.Context, c Config) (*Node, error) {
	n := assemble(life, c)
	for _, load := range []func() error{n.clock.Load, n.guard.LoadLosses, n.loadShards, n.Watches.Load, n.guard.LoadAges, n.claimStore, n.table.TakeTallies, n.Charter.Load} {
		if err := load(); err != nil {
			return nil, cmp.Or(n.guard.Fitness(), fmt.Errorf("loading shards: %w", err))
		}
	}
	return n, nil
}

// assemble makes each part from those before it.
func assemble(life context.Context, c Config) *Node {
	if c.Changed == nil {
		c.Changed = func() {}
	}
	if c.AtLevelTwo == nil {
		c.AtLevelTwo = func() bool { return false }
	}
	timed := append([]byte{HistorySpace}, c.Written...)
	env := &local.Env{
		Peer: c.Peer, Self: &protocol.Holder{Peer: c.Peer, Incarnation: c.Store.Incarnation()}, Boot: c.Runtime.Random(),
		Life: life, Runtime: c.Runtime, Logger: c.Logger, Roster: c.Roster, Memory: c.Memory, Cores: c.Cores, Changed: c.Changed,
	}
	keepTime := cmp.Or(c.KeepTombstones, collect.DefaultKeepTime)
	rollBell, tidyBell := c.Runtime.NewBell(), c.Runtime.NewBell()

	n := &Node{Config: c, env: env, clock: clock.New(env, c.Store)}
	n.guard = fitness.New(env, c.Store, c.Ephemeral, rollBell, c.Condemned)
	n.table = copies.New(env, c.Store, n.clock, n.guard)
	n.calls = quorum.New(env, n.clock, n.guard, currentTransport{n}, n, c.Shelf, c.Trusts, c.Trouble)
	n.roll = rollcall.New(env, n.guard, n.calls, c.Copied && !c.Ephemeral, c.GoneAfter, rollBell)
	n.router = route.New(env, n.calls, c.Maps, c.Fits, n.table)
	n.router.Strict = c.StrictRouting
	n.Watches = &watch.Watches{Env: env, Table: watch.NewTable(c.Store, n.table, c.Watched), Guard: n.guard, Calls: n.calls, Router: n.router}
	n.sender = deliver.NewSender(env, n.calls, n.router)
	n.keeper = room.NewKeeper(env, c.Store, n.guard, n.calls, c.Disk, n.hasPast)
	n.reserver = room.NewReserver(env, n.calls, n.router, n.sender, c.Disk, c.Witness)
	n.receiver = deliver.NewReceiver(env, c.Store, n.clock, n.guard, n.table, n.keeper, timed, c.Witness)
	n.puller = pull.New(env, c.Store, n.clock, n.table, n.calls, n.keeper)
	n.server = &read.Server{
		Env: env, Store: c.Store, Clock: n.clock, Guard: n.guard, Table: n.table, Calls: n.calls, Puller: n.puller, Compile: c.Compile, Timed: timed,
		Settle: func(ctx context.Context, in *intent.Intent, at uint64) error {
			return n.coordinator.Unblock(ctx, in, at)
		},
	}
	n.reader = &read.Reader{Env: env, Clock: n.clock, Calls: n.calls, Router: n.router, Sender: n.sender, Timed: timed, Complete: c.Complete, AtLevelTwo: c.AtLevelTwo}
	n.registerAcceptor = register.NewAcceptor(env, c.Store, n.clock, n.guard, n.table)
	n.registers = register.New(env, n.clock, n.calls, n.router, n.sender)
	n.recoverer = recovery.New(env, n.clock, n.guard, n.table, n.calls, n.router, n.puller, n.Watches, c.Shelf)
	n.succession = succession.New(env, n.table, n.calls, n.router, n.keeper, n.puller, n.Watches, n.recoverer, keepTime, tidyBell)
	n.collector = collect.New(env, c.Store, n.clock, n.guard, n.table, n.calls, n.router, keepTime, collect.History{Spaces: timed, Horizon: c.Horizon})
	n.participant = &participant.Participant{Env: env, Store: c.Store, Clock: n.clock, Guard: n.guard, Table: n.table, Calls: n.calls, Puller: n.puller, Watches: n.Watches.Table, Witness: c.Witness}
	n.Charter = charter.New(charter.Parts{
		Env: env, Store: c.Store, Clock: n.clock, Guard: n.guard, Calls: n.calls, Registers: n.registers, Key: c.CharterKey,
		Proclaim: func(ctx context.Context, edition uint64) error { return n.coordinator.Proclaim(ctx, edition) },
	})
	n.coordinator = commit.New(commit.Parts{
		Env: env, Store: c.Store, Clock: n.clock, Guard: n.guard, Table: n.table, Calls: n.calls, Router: n.router, Sender: n.sender,
		Reserver: n.reserver, Reader: n.reader, Registers: n.registers, Collector: n.collector, Participant: n.participant,
		Charter: n.Charter, Watches: n.Watches, Hooks: c.Hooks, Written: c.Written, Witness: c.Witness, KeepTime: keepTime,
	})
	n.tidier = tidy.New(env, n.guard, n.table, n.calls, n.router, n.puller, n.succession, n.collector, tidyBell)

	env.Roster = n.guard.RosterWithLosses()
	n.Roster = env.Roster
	return n
}

// hasPast reports whether the node has superseded versions that no running read needs.
func (n *Node) hasPast() bool {
	needed := uint64(math.MaxUint64)
	if n.OldestRead != nil {
		needed = n.OldestRead()
	}
	return n.clock.Frontier() != 0 && n.table.CollectedBelow(n.Written) < needed
}

// currentTransport reads Node.Transport at each call, so that a test can put itself in between.
type currentTransport struct{ n *Node }

func (t currentTransport) Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	return t.n.Transport.Call(ctx, peer, req)
}

// loadShards loads the copies, and tells the router of their shards and of the successors that they know.
func (n *Node) loadShards() error {
	if err := n.table.Load(); err != nil {
		return err
	}
	for _, c := range n.table.All() {
		n.router.Note(c.Shard)
		n.router.NoteDecision(n.table.EndedBy(c))
	}
	return nil
}

func (n *Node) claimStore() error {
	return owner.Claim(n.env, n.Store, n.guard, copies.ShardsOf(n.table.In(meta.Live)), n.Swarm)
}

// Start calls the roll, and then starts the background work: finishing moves and writes, and repairing copies.
func (n *Node) Start() {
	if n.Disk.Limit > 0 {
		n.Runtime.Go(n.keeper.Run)
	}
	if n.Ephemeral {
		n.startWork()
		return
	}
	n.Runtime.Go(func() {
		n.roll.First()
		n.startWork()
		n.Runtime.Go(n.guard.ScrubLoop)
		n.roll.Run()
	})
}

func (n *Node) startWork() {
	n.succession.Resume()
	n.Runtime.Go(n.tidier.Run)
	n.Runtime.Go(n.coordinator.SweepLoop)
	n.Runtime.Go(n.coordinator.IntentLoop)
	n.Runtime.Go(n.coordinator.CloseLoop)
	n.Runtime.Go(n.recoverer.SpreadLoop)
	n.Runtime.Go(n.Charter.Run)
	n.Runtime.Go((&fold.Folder{Env: n.env, Store: n.Store, Guard: n.guard}).Run)
}

// Stop refuses further calls, this node's own too, and waits for those under way.
func (n *Node) Stop() {
	n.serving.Lock()
	n.stopped = true
	n.serving.Unlock()
	n.underWay.Wait()
}
