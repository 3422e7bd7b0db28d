package world

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/internal/swarm/shelf"
	"github.com/triplemesh/triplemesh/protocol"
)

// Faults are the chances, from 0 to 1, of what befalls each message.
type Faults struct {
	// Loss takes a request or a reply. Repeat delivers a request again, and Delay
	// holds one back for seconds, past its caller's patience.
	Loss, Repeat, Delay float64
	// HintLoss takes gossip, and makes the DHT lose records and serve stale ones.
	HintLoss float64
}

// World is a swarm and everything around it. Its methods are for the script given to Run, and for its tasks.
type World struct {
	scheduler
	// Script is the process of the script, which never crashes.
	Script   *Process
	Nodes    []*Node
	Faults   Faults
	Settings member.Settings
	Logger   *slog.Logger
	// KeepTombstones is handed to the nodes that start from now on.
	KeepTombstones time.Duration
	// KeepHistory is the swarm's first setting, if it is given before the first node starts.
	KeepHistory time.Duration
	// Speaks is given to the nodes that are added from now on.
	Speaks level.Range
	// Calls counts the calls made between nodes.
	Calls int
	// Distance is added to the time that each message takes.
	Distance time.Duration
	// Intercept, unless nil, sees each call as it is made. Its error fails the call, which then goes nowhere.
	Intercept func(from, to *Node, req *protocol.Request) error
	// Noted, unless nil, hears of a commit each time that its note is delivered to a holder.
	Noted func(stamp uint64, note *protocol.CommitNote)
	// Uncounted, unless nil, hears of a large commit that is finished without a note, since the horizon has passed it. The note is that of its record.
	Uncounted func(stamp uint64, note *protocol.CommitNote)
	// proposed has the notes of the large writes' records, by their stamps.
	proposed map[uint64]*protocol.CommitNote

	// cut holds the links on which nothing gets through, from one node to another.
	cut     map[[2]*Node]bool
	records map[string][][]byte
	err     error
}

// Node is one machine.
type Node struct {
	Name string
	// Skew is added to the machine's clock from its next start.
	Skew time.Duration
	// Site is what the machine's heartbeats announce as its site.
	Site string
	// Role is what the machine's heartbeats announce.
	Role member.Role
	// Speaks is the levels that the machine's program speaks from its next start.
	Speaks level.Range
	// DiskLimit, unless 0, bounds DiskUse from the next start.
	DiskLimit int64
	// Copied says that the next start can tell that the disk is a copy, as it cannot after a snapshot of the whole machine.
	Copied bool
	// Reader makes the others take nothing from its replies.
	Reader bool
	// Poster is its way to webhooks from its next start.
	Poster subscribe.Poster
	// Lie, unless nil, is its reply to every call.
	Lie *protocol.Response
	// Unfit are the reasons for which the machine's stores have been condemned.
	Unfit []*shard.Unfit
	// Started is when the machine last did.
	Started time.Duration
	// Process and Member are nil while the machine is down.
	Process *Process
	Member  *swarm.Member

	world *World
	disk  *vfs.MemFS
	store *store.Store
	shelf *shelf.Shelf
	full  bool
	level level.Level
	// clone is a second machine under this name, and original is the first.
	clone, original *Node
	*link
}

// New returns a world without nodes. The first one added founds a swarm with the settings.
func New(seed uint64, settings member.Settings) *World {
	w := &World{
		Settings: settings, Logger: slog.New(slog.DiscardHandler), Speaks: level.Spoken,
		cut: map[[2]*Node]bool{}, records: map[string][][]byte{},
	}
	w.Rand = rand.New(rand.NewPCG(seed, 0x747269706c65))
	w.Script = &Process{s: &w.scheduler}
	return w
}

// Run runs a script to its end, then stops every node. The script must not call
// runtime.Goexit, as testing's Fatal does.
func (w *World) Run(script func() error) error {
	done := false
	w.Script.Go(func() { w.Fail(script()); done = true })
	for !done && w.err == nil {
		w.step()
		w.Fail(w.spinning)
	}
	for _, n := range w.Nodes {
		n.Crash()
		if n.clone != nil {
			n.clone.Crash()
		}
	}
	w.Script.kill()
	return w.err
}

// Fail ends the run with the error, unless it is nil.
func (w *World) Fail(err error) {
	if w.err == nil && err != nil {
		w.err = fmt.Errorf("at %v: %w", w.now, err)
	}
}

func describePanic(cause any) string { return fmt.Sprintf("%v\n\n%s", cause, debug.Stack()) }

// Add starts a new node.
func (w *World) Add() *Node {
	n := &Node{Name: fmt.Sprintf("node%02d", len(w.Nodes)), Role: member.Storage, Speaks: w.Speaks, world: w, disk: vfs.NewCrashableMem()}
	w.Nodes = append(w.Nodes, n)
	n.Start()
	return n
}

// segmentEntries is small, so that the few quads of a simulation fill many segments, and differs from node to node.
func (n *Node) segmentEntries() int {
	sizes := []int{24, 3, 160, 8}
	return sizes[slices.Index(n.world.Nodes, n)&3]
}

// Start starts a node that is down, unless it has left.
func (n *Node) Start() {
	// The members would refuse the hello of a machine that has lost to its twin.
	if n.Process == nil && len(n.Unfit) > 0 {
		n.KeepOneTwin()
	}
	if n.Process != nil || n.Role == member.Left {
		return
	}
	w := n.world
	logger := w.Logger.With("node", n.Name)
	var err error
	n.shelf = shelf.New(store.Options{FS: n.disk, Incarnation: w.Rand.Uint64() | 1, Logger: logger, SegmentEntries: n.segmentEntries()})
	n.store, err = n.shelf.OpenStore()
	if err != nil {
		w.Fail(err)
		return
	}
	if w.Settings.Founder == "" {
		w.Settings.Founder, w.Settings.FounderIncarnation = n.Name, n.store.Incarnation()
	}
	n.enterLevel()
	n.Process = &Process{s: &w.scheduler, skew: n.Skew}
	n.link, n.full, n.Started = newLink(n), false, w.Elapsed()
	n.Member, err = swarm.Open(context.Background(), swarm.Config{
		Peer: n.Name, Settings: w.Settings, Runtime: n.Process, Store: n.store, Logger: logger,
		Transport: n.link, Roster: n.link, Levels: levels{n.link}, Records: n.link, Hints: n.link, KeepTombstones: w.KeepTombstones,
		Poster: n.Poster, KeepHistory: &w.KeepHistory, FillBytes: 2 << 10, Condemned: n.condemn, Shelf: n.shelf, Copied: n.Copied, Screen: w.watchNotes,
		Disk:   shard.Disk{Limit: n.DiskLimit, Used: n.DiskUse, Full: func(full bool) { n.full = full }},
		Trusts: func(peer string) bool { return !w.named(peer).Reader },
	})
	if _, unfit := errors.AsType[*shard.Unfit](err); unfit {
		n.replaceStore()
		return
	}
	w.Fail(err)
	n.Copied = false
	n.Process.Go(n.listen)
}

// named returns nil for a stranger.
func (w *World) named(name string) *Node {
	if at := slices.IndexFunc(w.Nodes, func(n *Node) bool { return n.Name == name }); at >= 0 {
		return w.Nodes[at]
	}
	return nil
}

// condemn does what the command does: it notes the cause, and soon starts the node again.
func (n *Node) condemn(unfit *shard.Unfit) {
	w, process := n.world, n.Process
	w.Fail(n.shelf.Condemn(unfit))
	n.Unfit = append(n.Unfit, unfit)
	w.Script.Go(func() {
		w.Script.Sleep(w.upTo(time.Second))
		if n.Process == process {
			n.replaceStore()
		}
	})
}

// replaceStore does not start a machine while its twin runs, since the members would refuse its hello.
func (n *Node) replaceStore() {
	n.Crash()
	if n.original == nil {
		n.KeepOneTwin()
		n.Start()
	}
}

// Crash cuts a node's power: it loses whatever it has not synced. It must not be
// called from one of the node's own tasks.
func (n *Node) Crash() {
	if n.Process == nil {
		return
	}
	n.disk = n.disk.CrashClone(vfs.CrashCloneCfg{})
	n.Process.kill()
	n.hangUp()
	n.world.Fail(errors.Join(n.store.Close(), n.shelf.Close()))
	n.Process, n.Member = nil, nil
	if len(n.world.Up()) == 0 {
		clear(n.world.records) // the DHT is kept in memory
	}
}

// Wipe crashes a node and empties its disk. It keeps its name.
func (n *Node) Wipe() {
	n.Crash()
	n.disk, n.link = vfs.NewCrashableMem(), nil
}

// Leave has a node hand its shards over, and then takes it away with its disk.
// If it crashes meanwhile, or patience runs out, it stays a storage member.
func (n *Node) Leave(patience time.Duration) (left bool) {
	w := n.world
	n.Role = member.Leaving
	err := n.Do(func(ctx context.Context, m *swarm.Member) error {
		for deadline := w.now + patience; !left && w.now < deadline; {
			n.Process.Sleep(heartbeatInterval)
			left = len(m.StillNeeded(ctx)) == 0
		}
		return nil
	})
	n.Role = member.Storage
	if err != nil || !left {
		return false
	}
	n.Role = member.Left
	n.Wipe()
	return true
}

// ErrCrashed means that the node was down, or went down before the work ended.
var ErrCrashed = errors.New("the node crashed")

// Do runs work on a node, and waits for it. It is called from a task of the script.
func (n *Node) Do(work func(ctx context.Context, m *swarm.Member) error) error {
	if n.Process == nil {
		return ErrCrashed
	}
	err, process, m := ErrCrashed, n.Process, n.Member
	finished, done := false, n.world.Script.NewBell()
	process.Go(func() {
		defer done.Ring()
		err, finished = work(context.Background(), m), true
	})
	for !finished && !process.dead {
		_ = done.Wait(context.Background(), time.Second) // this context has no error
	}
	return err
}

// Cut stops messages from one node to another, but not the other way.
func (w *World) Cut(from, to *Node) { w.cut[[2]*Node{from, to}] = true }

// Partition parts some nodes from the rest.
func (w *World) Partition(side ...*Node) {
	inside := map[*Node]bool{}
	for _, n := range side {
		inside[n] = true
	}
	for _, a := range w.Nodes {
		for _, b := range w.Nodes {
			if inside[a] != inside[b] {
				w.Cut(a, b)
			}
		}
	}
}

// Heal mends every link.
func (w *World) Heal() { clear(w.cut) }

// Up returns the nodes that are running.
func (w *World) Up() []*Node {
	var up []*Node
	for _, n := range w.Nodes {
		if n.Process != nil {
			up = append(up, n)
		}
	}
	return up
}

// Settle waits until a running node finds the swarm settled, as `status --wait` does.
func (w *World) Settle(patience time.Duration) error {
	for deadline := w.now + patience; ; w.Script.Sleep(time.Second) {
		up := w.Up()
		err := up[w.Rand.IntN(len(up))].Do(func(ctx context.Context, m *swarm.Member) error {
			reports, reasons := m.Report(ctx)
			if len(reasons) == 0 && len(reports) == len(up) {
				return nil
			}
			return fmt.Errorf("not settled, with %d of %d nodes reporting: %s", len(reports), len(up), strings.Join(reasons, "; "))
		})
		if err == nil || w.now > deadline {
			return err
		}
	}
}
