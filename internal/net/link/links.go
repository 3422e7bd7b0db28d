// Package link keeps a node's connections to its peers. It dials, lets no
// stream through until a hello has admitted the peer, finds out quickly when a
// peer has stopped answering, and exchanges messages over pooled streams.
package link

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxKept is the most peers that are kept connected. Others are dialled on demand.
	maxKept = 512
	// upkeepEvery is how often redials and timeouts are looked at.
	upkeepEvery = time.Second
	// hangUpAfter is how long a connection is kept to a peer that is down.
	hangUpAfter = 5 * time.Second
	// dropAfter is how long a peer that is neither kept nor connected is remembered.
	dropAfter = 10 * time.Second
	keptTag   = "member"
)

// ErrClosed is the cause of whatever Close cuts short.
var ErrClosed = errors.New("this node is shutting down")

// Links is a libp2p host and what it knows of each peer. It is safe for concurrent use.
type Links struct {
	host         host.Host
	swarm        *swarm.Swarm
	upgrader     transport.Upgrader
	quicSockets  *quicreuse.ConnManager // the host closes them, unless loopbackOnly
	traversal    *traversal             // nil without Traverse
	loopbackOnly bool
	mapsPorts    bool
	mapped       atomic.Pointer[[]ma.Multiaddr]
	log          *slog.Logger
	certified    time.Time // when the certificates were made, by the wall clock

	greeter Greeter       // nil until started
	started chan struct{} // closed by Start
	remotes sync.Map      // peer.ID to *remote
	kept    atomic.Int64
	lobby   lobby

	ctx     context.Context
	cancel  context.CancelCauseFunc
	closing sync.RWMutex // orders tasks.Add before tasks.Wait
	tasks   sync.WaitGroup
}

// Options say what a host may touch.
type Options struct {
	// LoopbackOnly keeps it from dialling or binding anything else, and overrides MapPorts.
	LoopbackOnly bool
	// MapPorts asks the router to forward its ports, by UPnP or NAT-PMP.
	MapPorts bool
}

// New makes a host that neither listens nor accepts yet.
func New(key crypto.PrivKey, options Options, log *slog.Logger) (*Links, error) {
	l := &Links{loopbackOnly: options.LoopbackOnly, mapsPorts: options.MapPorts && !options.LoopbackOnly, log: log}
	l.started, l.certified = make(chan struct{}), time.Now().Round(0)
	h, err := l.newHost(key)
	if err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	l.host, l.swarm = h, h.Network().(*swarm.Swarm)
	l.ctx, l.cancel = context.WithCancelCause(context.Background())
	return l, nil
}

// ID is this node's peer ID.
func (l *Links) ID() peer.ID { return l.host.ID() }

// Listen listens on one more address, and returns it with the port filled in.
// It must not be called concurrently.
func (l *Links) Listen(addr ma.Multiaddr) (ma.Multiaddr, error) {
	before := l.swarm.ListenAddresses()
	if err := l.swarm.AddListenAddr(addr); err != nil {
		return nil, err
	}
	for _, bound := range l.swarm.ListenAddresses() {
		if !ma.Contains(before, bound) {
			return bound, nil
		}
	}
	return nil, errors.New("the listener closed at once")
}

// Start begins to accept connections and to greet peers. It is called once.
// Whatever needs a peer, except Inquire, waits for it: a protocol may call
// one as soon as it is set up, as the DHT does with a peer that Inquire met.
func (l *Links) Start(greeter Greeter) {
	l.greeter = greeter
	l.host.SetStreamHandler(protocol.HelloID, l.owned(l.serveHello))
	l.Host().SetStreamHandler(protocol.PingID, servePing)
	l.swarm.Notify(&network.NotifyBundle{
		ConnectedF:    func(_ network.Network, conn network.Conn) { l.spawn(func() { l.connected(conn) }) },
		DisconnectedF: func(_ network.Network, conn network.Conn) { l.disconnected(conn.RemotePeer()) },
	})
	close(l.started)
	l.spawn(l.upkeep)
	if l.mapsPorts {
		l.spawn(l.keepMapping)
	}
	if l.traversal != nil {
		l.traversal.start()
	}
}

func (l *Links) hasStarted() bool {
	select {
	case <-l.started:
		return true
	default:
		return false
	}
}

func (l *Links) awaitStart(ctx context.Context) error {
	if l.hasStarted() {
		return nil
	}
	select {
	case <-l.started:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-l.ctx.Done():
		return ErrClosed
	}
}

// Keep keeps a peer connected, redialling it whenever the link is lost. The
// addresses replace those given before.
func (l *Links) Keep(id peer.ID, addrs []ma.Multiaddr) {
	if l.loopbackOnly {
		addrs = ma.FilterAddrs(addrs, IsLoopback)
	}
	r := l.lock(id)
	defer r.mu.Unlock()
	moved := !slices.EqualFunc(r.addrs, addrs, ma.Multiaddr.Equal)
	if moved {
		l.host.Peerstore().SetAddrs(id, r.addrs, 0)
		l.host.Peerstore().SetAddrs(id, addrs, peerstore.PermanentAddrTTL)
		r.addrs, r.behindRelay = addrs, slices.ContainsFunc(addrs, isCircuit)
	}
	if !r.kept {
		if l.kept.Add(1) > maxKept {
			l.kept.Add(-1)
			return
		}
		r.kept = true
		l.host.ConnManager().Protect(id, keptTag)
	} else if !moved {
		return
	}
	r.backoff, r.lostTCP = 0, time.Time{}
	l.beginAttempt(r)
}

// Pursue has a kept peer redialled every second, however long it has been away.
func (l *Links) Pursue(id peer.ID) {
	r := l.lock(id)
	defer r.mu.Unlock()
	r.pursued = true
}

// Release undoes Keep and forgets the peer's addresses.
func (l *Links) Release(id peer.ID) {
	r := l.lock(id)
	defer r.mu.Unlock()
	if r.kept {
		l.kept.Add(-1)
		l.host.ConnManager().Unprotect(id, keptTag)
	}
	l.host.Peerstore().ClearAddrs(id)
	r.kept, r.addrs, r.behindRelay = false, nil, false
}

// Expel withdraws a peer's admission, and hangs up on it.
func (l *Links) Expel(id peer.ID) {
	r := l.lock(id)
	defer r.mu.Unlock()
	r.admitted = false
	clear(r.idle)
	l.hangUp(id)
	l.markDown(r, fmt.Errorf("%w by this node: it has been revoked", ErrRefused), false)
}

// Connected reports whether any connection to a peer is open, admitted or not.
func (l *Links) Connected(id peer.ID) bool { return l.swarm.Connectedness(id) != network.NotConnected }

// IsDown reports whether a peer has been found dead and not heard from since.
func (l *Links) IsDown(id peer.ID) bool {
	r := l.find(id)
	return r != nil && r.isDown.Load()
}

// Close ends every connection, and waits for the stream handlers.
func (l *Links) Close() error {
	l.closing.Lock()
	l.cancel(ErrClosed)
	l.closing.Unlock()
	l.eachRemote(func(r *remote) { r.failWatchers(ErrClosed) })
	err := l.host.Close()
	if l.loopbackOnly {
		err = errors.Join(err, l.quicSockets.Close())
	}
	if l.traversal != nil {
		err = errors.Join(err, l.traversal.close())
	}
	l.tasks.Wait()
	return err
}

// enter makes Close wait for a tasks.Done, unless Close has begun.
func (l *Links) enter() bool {
	l.closing.RLock()
	defer l.closing.RUnlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.tasks.Add(1)
	return true
}

// spawn runs a task that Close waits for, unless Close has begun.
func (l *Links) spawn(task func()) {
	if l.enter() {
		go func() {
			defer l.tasks.Done()
			task()
		}()
	}
}

// owned makes Close wait for a stream handler.
func (l *Links) owned(handler network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		if !l.enter() {
			_ = s.Reset()
			return
		}
		defer l.tasks.Done()
		handler(s)
	}
}

func (l *Links) upkeep() {
	ticker := time.NewTicker(upkeepEvery)
	defer ticker.Stop()
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-ticker.C:
			l.eachRemote(l.tend)
			l.hangUpOnStrangers()
		}
	}
}

// tend does what has fallen due for one peer. The caller holds r.mu.
func (l *Links) tend(r *remote) {
	switch {
	case r.admitted:
		if r.down != nil && time.Since(r.changedAt) > hangUpAfter {
			l.hangUp(r.id)
		} else if l.traversal != nil {
			l.traversal.straighten(r)
		}
	case r.kept:
		if time.Now().After(r.redialAt) {
			l.beginAttempt(r)
		}
	case r.attempt == nil && len(r.watchers) == 0 && time.Since(r.changedAt) > dropAfter:
		r.down = nil
		l.publish(r)
		r.dropped = true
		l.remotes.Delete(r.id)
	}
}

// hangUpOnStrangers closes connections on which no hello succeeded in time.
func (l *Links) hangUpOnStrangers() {
	for _, conn := range l.swarm.Conns() {
		if l.isAdmitted(conn.RemotePeer()) || time.Since(conn.Stat().Opened) < helloTimeout {
			continue
		}
		l.spawn(func() { _ = conn.Close() })
	}
}

// hangUp closes the present connections to a peer, without waiting.
func (l *Links) hangUp(id peer.ID) {
	for _, conn := range l.swarm.ConnsToPeer(id) {
		l.spawn(func() { _ = conn.Close() })
	}
}
