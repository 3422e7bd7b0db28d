package shard

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Transport carries calls. One may be lost, repeated or late, but ends in bounded time.
type Transport interface {
	Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error)
}

// Config is all that a Node is handed from outside.
type Config struct {
	Peer string
	// Swarm is the swarm's name.
	Swarm     string
	Runtime   run.Runtime
	Transport Transport
	Roster    member.Roster
	Store     *store.Store
	Logger    *slog.Logger
	// Maps locates the shards of each space, LogSpace included.
	Maps map[byte]Map
	// Fits, unless nil, reports whether a Valid shard has the shape that its space calls for.
	Fits func(*protocol.Shard) bool
	// Expand adds the entries that a chunk of a write stands for. It must give the
	// same ones on every node, and keys in the same shards whatever the stamp.
	Expand func(chunk []byte, stamp uint64, out *Entries) error
	// NewSorter returns a faster way than Expand for the chunks of a large write.
	NewSorter func() Sorter
	// Foresee, unless nil, may reshape shards before a large write arrives in them.
	Foresee func(ctx context.Context, arrivals []Arrival)
	// Delivered, unless nil, is called after each chunk is acknowledged, by whichever
	// node delivers it, perhaps more than once. The write is not finished until it succeeds.
	Delivered func(ctx context.Context, chunk []byte, stamp uint64) error
	// WantsSorted reports whether Delivered, called now, has a use for the chunks that a Sorter takes.
	// They would have to be read back from the log. It is nil only if Delivered is.
	WantsSorted func(ctx context.Context) (bool, error)
	// Witness is a space in which every change has an entry. A write too large to
	// inspect takes its stamp from all of that space's shards.
	Witness byte
	// Compile makes the Program of one Read call.
	Compile func(program []byte) (Program, error)
	// KeepTombstones is the least time for which tombstones are kept, 30 s by default.
	// A write whose commit takes longer than that to reach the log is refused.
	KeepTombstones time.Duration
	// Changed, unless nil, hears that copies went live or took entries. It must not block.
	Changed func()
	// Condemned hears, once, that the store is unfit. The node then serves nothing, and its
	// owner sets the store aside. It may be called during Open, and must not wait for the node.
	Condemned func(*Unfit)
	Shelf     Shelf
	// Ephemeral says that the store does not outlast the node, and Copied that its folder
	// has been copied or moved since it last ran, as a backup's has.
	Ephemeral, Copied bool
	Disk              Disk
	// Trusts, unless nil, is false for a peer that may only read, whose answers count for nothing.
	Trusts func(peer string) bool
	// Trouble, unless nil, says why a peer is out of reach, if the cause is not that it is gone.
	Trouble func(peer string) string
	// Screen, unless nil, may refuse any call, this node's own too.
	Screen func(*protocol.Request) error
}

// Node is one member's part in the shard layer: the holder of its copies, and
// the coordinator of the reads and writes that start there.
type Node struct {
	Config
	self  *protocol.Holder
	boot  uint64
	life  context.Context
	clock clock

	ages  ages
	roll  roll
	room  room
	unfit atomic.Pointer[Unfit]

	losses  *losses
	paces   paces
	traffic traffic
	// pausedUntil is the time, in nanoseconds since 1970, up to which the node does not vote.
	pausedUntil atomic.Int64

	// writing orders every change to the store and to the standing of copies.
	writing sync.Mutex
	// lastBulk, which writing guards, is when a large delivery last arrived.
	lastBulk time.Time
	// mu guards the fields below and those of each held. Take writing first.
	mu       sync.Mutex
	copies   map[uint64]*held
	staged   map[uint64]*held
	bySpace  [256][]extent
	origins  map[uint64]*protocol.Decision
	inFlight map[string]int
	active   map[uint64]bool
	closing  *Entries
	// allowances are by the holder's peer.
	allowances map[string]allowance
	// sorts and finishing count the large writes being sorted, and others' writes being finished.
	sorts, finishing int

	// serving guards stopped, and the start of each of calls.
	serving sync.RWMutex
	stopped bool
	calls   sync.WaitGroup

	counted atomic.Bool
	pulled  atomic.Uint64
	// merges counts those made, and synced is how many of them are known to be durable.
	merges, synced atomic.Uint64
	tidyBell       run.Bell
	closeBell      run.Bell
}

// Open loads a node's copies. The node works until life ends, after which its
// owner calls Stop, waits for the Runtime's goroutines and closes the store.
func Open(life context.Context, c Config) (*Node, error) {
	n := &Node{
		Config:     c,
		self:       &protocol.Holder{Peer: c.Peer, Incarnation: c.Store.Incarnation()},
		boot:       c.Runtime.Random(),
		life:       life,
		copies:     map[uint64]*held{},
		staged:     map[uint64]*held{},
		origins:    map[uint64]*protocol.Decision{},
		inFlight:   map[string]int{},
		active:     map[uint64]bool{},
		closing:    &Entries{},
		allowances: map[string]allowance{},
		roll:       roll{bell: c.Runtime.NewBell(), calls: map[uint64]*rollCall{}},
		room:       room{reserved: map[string]reservation{}},
		tidyBell:   c.Runtime.NewBell(),
		closeBell:  c.Runtime.NewBell(),
	}
	if n.Changed == nil {
		n.Changed = func() {}
	}
	n.roll.passed.Store(c.Ephemeral)
	for _, load := range []func() error{n.loadClock, n.loadLosses, n.loadCopies, n.loadAges, n.claim, n.takeTallies} {
		if err := load(); err != nil {
			return nil, cmp.Or(n.Fitness(), fmt.Errorf("loading shards: %w", err))
		}
	}
	return n, nil
}

// Start calls the roll, and then starts the background work: finishing moves and writes, and repairing copies.
func (n *Node) Start() {
	if n.Disk.Limit > 0 {
		n.Runtime.Go(n.roomLoop)
	}
	if n.Ephemeral {
		n.startWork()
		return
	}
	n.Runtime.Go(func() {
		n.firstRoll()
		n.startWork()
		n.Runtime.Go(n.scrubLoop)
		n.rollLoop()
	})
}

func (n *Node) startWork() {
	resumed := map[uint64]bool{}
	for _, c := range n.copiesIn(pending) {
		if !resumed[c.origin] {
			resumed[c.origin] = true
			n.Runtime.Go(func() { n.activate(c.origin) })
		}
	}
	n.Runtime.Go(n.tidyLoop)
	n.Runtime.Go(n.sweepLoop)
	n.Runtime.Go(n.closeLoop)
	n.Runtime.Go(n.spreadLoop)
}

// Stop refuses further calls, this node's own too, and waits for those under way.
func (n *Node) Stop() {
	n.serving.Lock()
	n.stopped = true
	n.serving.Unlock()
	n.calls.Wait()
}

// Self names this node's store.
func (n *Node) Self() *protocol.Holder { return n.self }

func (n *Node) alive(peer string) bool { return peer == n.Peer || n.Roster.Alive(peer) }
