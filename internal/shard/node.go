package shard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/internal/run"
	"github.com/triplemesh/triplemesh/internal/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxCallsPerPeer bounds the calls that a slow peer can leave outstanding.
const maxCallsPerPeer = 4096

// Transport carries calls. One may be lost, repeated or late, but ends in bounded time.
type Transport interface {
	Call(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error)
}

// Config is all that a Node is handed from outside.
type Config struct {
	Peer      string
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
	// Lost, unless nil, hears that this node's store has been declared lost. It must not block.
	Lost func()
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
		Config:    c,
		self:      &protocol.Holder{Peer: c.Peer, Incarnation: c.Store.Incarnation()},
		boot:      c.Runtime.Random(),
		life:      life,
		copies:    map[uint64]*held{},
		staged:    map[uint64]*held{},
		origins:   map[uint64]*protocol.Decision{},
		inFlight:  map[string]int{},
		active:    map[uint64]bool{},
		closing:   &Entries{},
		tidyBell:  c.Runtime.NewBell(),
		closeBell: c.Runtime.NewBell(),
	}
	if n.Changed == nil {
		n.Changed = func() {}
	}
	if err := errors.Join(n.clock.load(c.Store), n.loadLosses(), n.loadCopies(), n.takeTallies()); err != nil {
		return nil, fmt.Errorf("loading shards: %w", err)
	}
	return n, nil
}

// Start starts the background work: finishing moves and writes, and repairing copies.
func (n *Node) Start() {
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

// Handle serves a call. It does not change the request.
func (n *Node) Handle(ctx context.Context, req *protocol.Request) *protocol.Response {
	n.serving.RLock()
	stopped := n.stopped
	if !stopped {
		n.calls.Add(1)
		defer n.calls.Done()
	}
	n.serving.RUnlock()
	if stopped {
		return &protocol.Response{Error: "it has stopped"}
	}
	if refusal := n.Shun(req); refusal != nil {
		return refusal
	}
	resp := &protocol.Response{Boot: n.boot}
	if err := n.serve(ctx, req, resp); err != nil {
		return &protocol.Response{Error: err.Error()}
	}
	resp.Clock = n.clock.highest.Load()
	return resp
}

func (n *Node) serve(ctx context.Context, req *protocol.Request, resp *protocol.Response) (err error) {
	if req.Incarnation != 0 && req.Incarnation != n.self.Incarnation {
		return errors.New("its store has been wiped since it took the shard")
	}
	if n.Screen != nil {
		if err := n.Screen(req); err != nil {
			return err
		}
	}
	switch op := req.Op.(type) {
	case *protocol.Request_Probe:
		resp.Answers, err = n.serveProbe(req.Parts, op.Probe)
	case *protocol.Request_Apply:
		resp.Answers, err = n.serveApply(req.Parts, op.Apply, req.Caller != 0)
	case *protocol.Request_Read:
		resp.Answers, err = n.serveRead(ctx, req.Parts, op.Read)
	case *protocol.Request_Fetch:
		resp.Answers, err = n.serveFetch(req.Parts, op.Fetch)
	case *protocol.Request_Vote:
		if n.votesPaused() {
			return errors.New("it does not vote while `recover` is at work")
		}
		resp.Answers, err = n.serveVote(req.Parts, op.Vote)
	case *protocol.Request_Register:
		resp.Answers, err = n.serveRegister(req.Parts, op.Register)
	case *protocol.Request_Learn:
		if err = n.learn(op.Learn); err == nil {
			resp.Answers, _, err = n.standings(req.Parts, false)
		}
	case *protocol.Request_List:
		resp.Shards = n.list(op.List.GetRegion())
	case *protocol.Request_Stage:
		resp.Yes, err = n.serveStage(ctx, op.Stage)
	case *protocol.Request_Recovery:
		resp.Inventory, err = n.serveRecovery(op.Recovery)
	case *protocol.Request_Writing:
		resp.Yes = n.isActive(op.Writing.GetId())
	default:
		err = errors.New("it does not know this call; it may run an older version")
	}
	return err
}

// Call sends a request to a peer, which may be this node.
func (n *Node) Call(ctx context.Context, peer string, req *protocol.Request) (resp *protocol.Response, err error) {
	if peer == n.Peer {
		resp = n.Handle(ctx, req)
	} else if resp, err = n.callRemote(ctx, peer, req); err != nil {
		return nil, err
	}
	if resp.Error != "" {
		return nil, errors.New(resp.Error)
	}
	if len(resp.Answers) != len(req.Parts) {
		return nil, errors.New("its answer is malformed")
	}
	n.clock.observe(resp.Clock)
	return resp, nil
}

func (n *Node) callRemote(ctx context.Context, peer string, req *protocol.Request) (*protocol.Response, error) {
	n.mu.Lock()
	n.inFlight[peer]++
	calls := n.inFlight[peer]
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.inFlight[peer]--; n.inFlight[peer] == 0 {
			delete(n.inFlight, peer)
		}
	}()
	if calls > maxCallsPerPeer {
		return nil, fmt.Errorf("it has %d calls unanswered", maxCallsPerPeer)
	}
	began := n.Runtime.Now()
	resp, err := n.callUnlessLost(ctx, peer, req)
	if err == nil && req.GetHandover() == nil { // its time is that of a whole write
		n.paces.note(paceKeyOf(peer, req), began, n.Runtime.Now())
	}
	return resp, err
}

func (n *Node) alive(peer string) bool { return peer == n.Peer || n.Roster.Alive(peer) }
