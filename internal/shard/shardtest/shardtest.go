// Package shardtest runs a few real nodes in memory, so that each part of the shard layer can be tested among the others.
// Faults at random moments are left to the simulator.
package shardtest

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Space starts the keys of the one space that there is beside the log, the history and the records.
const Space = 'S'

// recordSpace holds the charter.
const recordSpace = 'N'

// Cluster is some nodes, named a, b, c and so on, whose calls are function calls.
type Cluster struct {
	Nodes []*Node
	// Data is the first shard of Space. Like that of the log, it is held by the first three nodes.
	Data *protocol.Shard

	t      *testing.T
	roster localtest.Roster
	adjust func(*shard.Config)
	// mu guards Nodes against Restart.
	mu sync.Mutex
}

// Node is one member. Its background work, such as repair, runs only after Start.
type Node struct {
	*shard.Node
	// Down fails the calls that other nodes make to this one.
	Down atomic.Bool
	// FS holds the store.
	FS   *vfs.MemFS
	stop func()
}

// New returns a cluster, which stops when the test ends. adjust, unless nil, may change each node's configuration.
// A chunk of a write stands for the words in it, each a key to put.
func New(t *testing.T, nodes int, adjust func(*shard.Config)) *Cluster {
	c := &Cluster{t: t, adjust: adjust}
	var holders []*protocol.Holder
	for i := range nodes {
		m := member.Member{Peer: string(rune('a' + i)), Incarnation: uint64(i + 1), Role: member.Storage, Alive: true, Load: &protocol.Load{}}
		c.roster, holders = append(c.roster, m), append(holders, &protocol.Holder{Peer: m.Peer, Incarnation: m.Incarnation})
	}
	whole := func(space byte) *protocol.Shard {
		return &protocol.Shard{Id: uint64(space), Generation: 1, Region: &protocol.Region{Lo: []byte{space}, Hi: []byte{space + 1}}, Holders: holders[:min(nodes, 3)]}
	}
	c.Data = whole(Space)
	for i := range nodes {
		c.Nodes = append(c.Nodes, c.open(i, vfs.NewCrashableMem()))
		localtest.Must(t, c.Nodes[i].Found([]*protocol.Shard{whole(shard.LogSpace), whole(shard.HistorySpace), whole(recordSpace), c.Data}))
	}
	t.Cleanup(c.stop)
	return c
}

func (c *Cluster) open(i int, files *vfs.MemFS) *Node {
	life, cancel := context.WithCancel(context.Background())
	runtime := &run.System{}
	config := shard.Config{
		Peer: c.roster[i].Peer, Runtime: runtime, Transport: c, Roster: c.roster, Logger: slog.New(slog.DiscardHandler),
		Store: localtest.OpenStore(c.t, files, c.roster[i].Incarnation), Ephemeral: true, Shelf: emptyShelf{}, Condemned: func(*shard.Unfit) {},
		Maps: map[byte]shard.Map{Space: &cache{}, shard.LogSpace: &cache{}, shard.HistorySpace: &cache{}, recordSpace: &cache{}},
		Hooks: shard.Hooks{Expand: expand, Adopt: adopt, Count: func(context.Context, *shard.Session, []region.Set) (added, removed uint64, err error) {
			return 0, 0, nil
		}},
		Written: []byte{Space}, Complete: []byte{Space}, Witness: Space, Watched: Space, CharterKey: []byte{recordSpace, 'c'},
		Horizon: func(_ byte, latest uint64) uint64 { return latest },
	}
	if c.adjust != nil {
		c.adjust(&config)
	}
	n, err := shard.Open(life, config)
	localtest.Must(c.t, err)
	return &Node{Node: n, FS: files, stop: func() {
		cancel()
		n.Stop()
		runtime.Wait()
	}}
}

// OpenHistory takes the cluster from level 1 to level 2.
func (c *Cluster) OpenHistory() {
	for _, n := range c.Nodes {
		localtest.Must(c.t, n.Promise(n.StampAbove(store.Era)))
	}
}

// Commit prepares and commits a write that has read nothing.
func Commit(ctx context.Context, w *shard.Write) (stamp uint64, err error) {
	for {
		err = w.Prepare(ctx, shard.Terms{Notes: []*protocol.CommitNote{{}}, Chunks: w.Len()})
		if err == nil {
			stamp, err = w.Commit(ctx, nil)
		}
		if !errors.Is(err, shard.ErrPrepareAgain) {
			return stamp, err
		}
	}
}

func adopt(ctx context.Context, w *shard.Write, _ shard.Terms) error {
	_, err := Commit(ctx, w)
	return err
}

func (c *Cluster) stop() {
	for _, n := range c.Nodes {
		n.stop()
	}
}

// Lose makes a node fail all calls, and lists it as down. No background work may be running.
func (c *Cluster) Lose(i int) {
	c.Nodes[i].Down.Store(true)
	c.roster[i].Alive = false
}

// Restart stops a node, and opens it anew on the given files.
func (c *Cluster) Restart(i int, files *vfs.MemFS) *Node {
	c.Nodes[i].stop()
	n := c.open(i, files)
	c.t.Cleanup(c.stop) // before the new store is closed
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Nodes[i] = n
	return n
}

// Call is the nodes' Transport. It copies both messages, as a network does.
func (c *Cluster) Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	c.mu.Lock()
	n := c.Nodes[peer[0]-'a']
	c.mu.Unlock()
	if n.Down.Load() {
		return nil, errors.New("it is down")
	}
	return proto.CloneOf(n.Handle(ctx, proto.CloneOf(req))), nil
}

// Plant merges entries into some nodes' copies of the first shard of Space, and no others.
func (c *Cluster) Plant(e store.Entry, at ...*Node) {
	c.t.Helper()
	var packer store.Packer
	packer.Add(e)
	for _, n := range at {
		_, err := n.Call(c.t.Context(), n.Peer, &protocol.Request{
			Parts: []*protocol.Part{{Shard: c.Data.Id, Entries: packer.Bytes}},
			Op:    &protocol.Request_Apply{Apply: &protocol.Apply{Stamp: e.Version.Stamp(), Current: true}},
		})
		localtest.Must(c.t, err)
	}
}

// Put returns a live entry.
func Put(key string, stamp uint64) store.Entry {
	return store.Entry{Key: []byte(key), Version: store.NewVersion(stamp, true)}
}

// Expect reads all of Space through a node, and fails the test unless that gives the keys, with spaces between them.
func (c *Cluster) Expect(via *Node, want string) {
	c.t.Helper()
	var keys []string
	err := via.NewSnapshot().Entries(c.t.Context(), region.Spans{region.Prefix([]byte{Space})}, func(e store.Entry) bool {
		keys = append(keys, string(e.Key))
		return true
	})
	if got := strings.Join(keys, " "); got != want || err != nil {
		c.t.Errorf("%s reads %q, want %q (%v)", via.Peer, got, want, err)
	}
}

// Stored returns the version of a key in one node's store, or 0.
func (c *Cluster) Stored(n *Node, key string) store.Version {
	c.t.Helper()
	e, err := n.Store.Get([]byte(key))
	localtest.Must(c.t, err)
	return e.Version
}

// Successor returns a shard to propose, from lo up to hi.
func Successor(lo, hi string, holders ...*Node) *protocol.Shard {
	s := &protocol.Shard{Region: &protocol.Region{Lo: []byte(lo), Hi: []byte(hi)}}
	for _, n := range holders {
		s.Holders = append(s.Holders, n.Self())
	}
	return s
}

func expand(_, chunk []byte, out *shard.Entries) error {
	for _, key := range bytes.Fields(chunk) {
		out.Add(key, nil, true)
	}
	return nil
}

type emptyShelf struct{}

func (emptyShelf) Names() ([]string, error)                    { return nil, nil }
func (emptyShelf) Spend(string) error                          { return fs.ErrNotExist }
func (emptyShelf) Open(string) (*store.Store, []string, error) { return nil, nil, fs.ErrNotExist }
