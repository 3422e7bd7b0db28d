package link

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
)

// State is how this node stands with a peer.
type State int

// The states of a link.
const (
	// Idle is no link, and no reason to think that the peer is dead.
	Idle State = iota
	// Down is a peer that cannot be dialled or has stopped answering.
	Down
	Direct
	Relayed
)

// remote is what is known of one peer.
type remote struct {
	id       peer.ID
	reads    atomic.Uint64 // rises whenever bytes arrive
	isDown   atomic.Bool   // mirrors down != nil
	tcpOnly  atomic.Bool   // hides other addresses from a dial
	rejected atomic.Bool   // it has rejected this node's certificate, and no hello has failed of that yet
	// tcpOpened holds a value once a dial's TCP socket has connected.
	tcpOpened chan transport.DialUpdate

	mu        sync.Mutex
	dropped   bool // no longer in Links.remotes
	admitted  bool // lasts until the last connection closes
	answered  bool // it has answered a hello since it was admitted, so it has admitted this node too
	down      error
	downAt    time.Time
	downAtTCP bool // a dial failed outright, so another costs little
	state     State
	changed   chan struct{} // closed and replaced by publish
	changedAt time.Time

	start     uint64 // the peer's run, as of the last hello
	greetedAt time.Time
	greetedOn network.Conn
	overTCP   bool
	lostTCP   time.Time // when a link over TCP ended

	claimedBy   uint64 // the run that findTwin last let through
	refusedTwin uint64 // the run that was last logged as a twin

	kept     bool
	pursued  bool
	addrs    []ma.Multiaddr
	attempt  *attempt
	backoff  time.Duration
	redialAt time.Time

	behindRelay bool // it announces a relay
	punching    bool
	punchPause  time.Duration
	punchAt     time.Time

	watchers map[*watcher]struct{}
	watched  bool // a watchdog is running
	pinging  bool
	idle     map[*Caller][]*pooledStream
}

func (l *Links) find(id peer.ID) *remote {
	found, _ := l.remotes.Load(id)
	r, _ := found.(*remote)
	return r
}

// lock returns a peer's record, locked, making it if need be.
func (l *Links) lock(id peer.ID) *remote {
	for {
		r := l.find(id)
		if r == nil {
			stored, _ := l.remotes.LoadOrStore(id, &remote{
				id:        id,
				tcpOpened: make(chan transport.DialUpdate, 1),
				changed:   make(chan struct{}),
				changedAt: time.Now(),
				watchers:  map[*watcher]struct{}{},
				idle:      map[*Caller][]*pooledStream{},
			})
			r = stored.(*remote)
		}
		r.mu.Lock()
		if !r.dropped {
			return r
		}
		r.mu.Unlock()
	}
}

// eachRemote visits every record with its lock held.
func (l *Links) eachRemote(visit func(*remote)) {
	for _, found := range l.remotes.Range {
		r := found.(*remote)
		r.mu.Lock()
		if !r.dropped {
			visit(r)
		}
		r.mu.Unlock()
	}
}

func (l *Links) isAdmitted(id peer.ID) bool {
	r := l.find(id)
	if r == nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.admitted
}

// publish wakes those who wait on a peer, and reports a new state. The caller holds r.mu.
func (l *Links) publish(r *remote) {
	r.isDown.Store(r.down != nil)
	close(r.changed)
	r.changed = make(chan struct{})
	state := Idle
	switch {
	case r.down != nil:
		state = Down
	case r.admitted && slices.ContainsFunc(l.swarm.ConnsToPeer(r.id), isDirect):
		state = Direct
	case r.admitted:
		state = Relayed
	}
	if state == r.state || !l.hasStarted() || l.ctx.Err() != nil {
		return
	}
	r.state, r.changedAt = state, time.Now()
	r.punchPause, r.punchAt = 0, time.Time{}
	l.greeter.LinkChanged(r.id, state, r.down)
}

func isDirect(conn network.Conn) bool { return !isCircuit(conn.RemoteMultiaddr()) }

// replaces reports whether a connection shows that the peer has given up an older one. A peer dials only
// when it has none, or to get off a relay. Connections that are close in age may come from dials that crossed.
func replaces(conn, old network.Conn) bool {
	return conn.Stat().Opened.Sub(old.Stat().Opened) > hangUpAfter && (isDirect(old) || !isDirect(conn))
}

// admit records a hello that succeeded on conn with the given run of a peer, which has answered it or else sent it.
func (l *Links) admit(conn network.Conn, start uint64, answered bool) error {
	r := l.lock(conn.RemotePeer())
	defer r.mu.Unlock()
	if conn.IsClosed() {
		return errLost
	}
	// Connections to an earlier run, or over a path that is gone, can look open for a long time.
	for _, old := range l.swarm.ConnsToPeer(r.id) {
		if old != conn && start != r.start && old.Stat().Opened.Before(r.greetedAt) || replaces(conn, old) {
			l.spawn(func() { _ = old.Close() })
		}
	}
	if r.attempt != nil {
		r.attempt.stopDialling()
		r.attempt = nil
	}
	r.answered = answered || r.answered && r.admitted && start == r.start
	r.start, r.greetedAt, r.greetedOn, r.overTCP = start, time.Now(), conn, isTCP(conn.RemoteMultiaddr())
	r.admitted, r.down, r.backoff = true, nil, 0
	r.tcpOnly.Store(false)
	r.rejected.Store(false)
	l.publish(r)
	return nil
}

// markDown fails everything that waits on a peer. The caller holds r.mu.
func (l *Links) markDown(r *remote, cause error, atTCP bool) {
	r.down, r.downAt, r.downAtTCP = cause, time.Now(), atTCP
	l.publish(r)
	r.failWatchers(cause)
}

// connected notes a further connection to an admitted peer, which may be its first direct one.
func (l *Links) connected(conn network.Conn) {
	if r := l.find(conn.RemotePeer()); r != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.admitted && r.state == Relayed && isDirect(conn) {
			l.publish(r)
		}
	}
}

func (l *Links) disconnected(id peer.ID) {
	r := l.find(id)
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if l.swarm.Connectedness(id) != network.NotConnected {
		l.publish(r)
		return
	}
	l.unlink(r)
}

// unlink notes that no connection is left. The caller holds r.mu.
func (l *Links) unlink(r *remote) {
	wasAdmitted := r.admitted
	r.admitted, r.greetedOn = false, nil
	clear(r.idle)
	l.publish(r)
	if !wasAdmitted {
		return
	}
	if r.overTCP {
		r.lostTCP = time.Now()
	}
	if r.kept {
		l.beginAttempt(r)
	}
}

// Connect returns once a peer is connected and admitted, or is found to be down.
func (l *Links) Connect(ctx context.Context, id peer.ID) error {
	ctx, r, done, err := l.watch(ctx, id)
	if err != nil {
		return err
	}
	defer done()
	return l.connect(ctx, r)
}

// connect is Connect for a caller that is already watching.
func (l *Links) connect(ctx context.Context, r *remote) error {
	for {
		r.mu.Lock()
		if ctx.Err() != nil {
			r.mu.Unlock()
			return context.Cause(ctx)
		}
		if r.admitted && l.swarm.Connectedness(r.id) == network.NotConnected {
			l.unlink(r) // ahead of the notification
		}
		l.beginAttempt(r)
		admitted, changed := r.admitted, r.changed
		r.mu.Unlock()
		if admitted {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}
