package link

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"

	"github.com/triplemesh/triplemesh/protocol"
)

// A peer that is waited on is pinged after pingAfter without a byte from it,
// and is down after downAfter.
const (
	watchEvery = 100 * time.Millisecond
	pingAfter  = 200 * time.Millisecond
	downAfter  = 1400 * time.Millisecond
	// A relay doubles each round trip, and queues one peer's bytes behind another's.
	downAfterRelayed = 5 * time.Second
)

type watcher struct {
	fail context.CancelCauseFunc
}

// watch returns a context that ends, with the cause, if the peer is found to be
// down before done is called. It fails at once for a peer that is down already,
// unless a dial or a hello would settle the matter as quickly.
func (l *Links) watch(ctx context.Context, id peer.ID) (_ context.Context, _ *remote, done func(), _ error) {
	if err := l.awaitStart(ctx); err != nil {
		return nil, nil, nil, err
	}
	r := l.lock(id)
	defer r.mu.Unlock()
	if l.ctx.Err() != nil {
		return nil, nil, nil, ErrClosed
	}
	if r.down != nil && !r.downAtTCP && !l.isBack(r) {
		return nil, nil, nil, r.down
	}
	ctx, cancel := context.WithCancelCause(ctx)
	w := &watcher{cancel}
	r.watchers[w] = struct{}{}
	l.beginWatchdog(r)
	return ctx, r, func() {
		r.mu.Lock()
		delete(r.watchers, w)
		r.mu.Unlock()
		cancel(nil)
	}, nil
}

// isBack reports whether a peer has connected since it was found down, and lacks only a hello. The caller holds r.mu.
func (l *Links) isBack(r *remote) bool {
	return !r.admitted && slices.ContainsFunc(l.swarm.ConnsToPeer(r.id), func(conn network.Conn) bool {
		return conn.Stat().Opened.After(r.downAt)
	})
}

// failWatchers ends every watch. The caller holds r.mu.
func (r *remote) failWatchers(cause error) {
	for w := range r.watchers {
		w.fail(cause)
	}
	clear(r.watchers)
}

// beginWatchdog makes sure that a watchdog is running. The caller holds r.mu.
func (l *Links) beginWatchdog(r *remote) {
	if !r.watched {
		r.watched = true
		l.spawn(func() { l.watchdog(r) })
	}
}

// watchdog measures a peer's silence for as long as anything waits on it.
func (l *Links) watchdog(r *remote) {
	timer := time.NewTimer(watchEvery)
	defer timer.Stop()
	var silence time.Duration
	for reads := r.reads.Load(); ; timer.Reset(watchEvery) {
		slept := time.Now()
		select {
		case <-l.ctx.Done():
			return
		case <-timer.C:
		}
		switch now := r.reads.Load(); {
		case now != reads:
			reads, silence = now, 0
		case time.Since(slept) > 2*watchEvery:
			// This process is short of CPU, and may not have read what has arrived.
			silence += watchEvery / 2
		default:
			silence += watchEvery
		}
		if !l.judge(r, silence) {
			return
		}
	}
}

// judge acts on a peer's silence, and reports whether to go on watching.
func (l *Links) judge(r *remote, silence time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case len(r.watchers) == 0 && (r.attempt == nil || r.down != nil):
		r.watched = false
	case silence >= r.patience():
		l.markDown(r, errNoAnswer, false)
		r.watched = false
	case silence >= pingAfter && r.admitted && !r.pinging:
		r.pinging = true
		l.spawn(func() { l.ping(r) })
	}
	return r.watched
}

// patience is how long a peer may be silent. The caller holds r.mu.
func (r *remote) patience() time.Duration {
	if r.state == Relayed || r.behindRelay && !r.admitted {
		return downAfterRelayed
	}
	return downAfter
}

// ping asks for a byte. It outlasts the verdict, so that a late answer brings
// the peer back.
func (l *Links) ping(r *remote) {
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.pinging = false
	}()
	ctx, cancel := context.WithTimeout(l.ctx, downAfterRelayed+hangUpAfter)
	defer cancel()
	s, err := l.newStream(ctx, r.id, protocol.PingID)
	if err != nil {
		return
	}
	defer func() { _ = s.Reset() }()
	defer interruptOn(ctx, s)()
	_, _ = s.Read(make([]byte, 1))
}

func servePing(s network.Stream) {
	_ = s.SetDeadline(time.Now().Add(hangUpAfter))
	_, _ = s.Write([]byte{0})
	_ = s.Close()
}

// notice takes bytes from a peer as a sign of life.
func (l *Links) notice(id peer.ID) {
	r := l.find(id)
	if r == nil {
		return
	}
	r.reads.Add(1)
	if !r.isDown.Load() {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.admitted && r.down != nil {
		r.down = nil
		l.publish(r)
	}
}

// noticingMuxer notices all that arrives over TCP, flow control included, since
// a ping may be queued behind a large message.
type noticingMuxer struct{ links *Links }

func (m noticingMuxer) NewConn(conn net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	return yamux.DefaultTransport.NewConn(&noticingConn{Conn: conn, links: m.links, peer: scope.Peer()}, isServer, scope)
}

type noticingConn struct {
	net.Conn
	links *Links
	peer  peer.ID
	// heard is set by the first read, which is where a rejected certificate shows.
	heard atomic.Bool
}

func (c *noticingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.links.notice(c.peer)
	}
	c.links.noteRejection(c.peer, err)
	c.heard.Store(true)
	return n, err
}

// Write reads why a peer has hung up at once, since yamux stops reading when a write fails.
func (c *noticingConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if err != nil && !c.heard.Load() {
		_ = c.SetReadDeadline(time.Now().Add(watchEvery))
		_, _ = c.Read(make([]byte, 1))
	}
	return n, err
}

// noticingReporter notices reads from streams, which is all that QUIC shows.
// libp2p calls only a reporter's Log methods.
type noticingReporter struct {
	metrics.Reporter
	links *Links
}

func (r noticingReporter) LogRecvMessageStream(size int64, _ libp2pprotocol.ID, id peer.ID) {
	if size > 0 {
		r.links.notice(id)
	}
}

func (noticingReporter) LogSentMessageStream(int64, libp2pprotocol.ID, peer.ID) {}
func (noticingReporter) LogSentMessage(int64)                                   {}
func (noticingReporter) LogRecvMessage(int64)                                   {}
