package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/internal/base/errno"
)

const (
	dialTimeout = 8 * time.Second
	// QUIC is dialled too if TCP takes this long to connect, or then to shake hands.
	tcpHeadStart, tcpHandshake = 500 * time.Millisecond, 4 * time.Second
	// A relay is dialled too if no direct address has answered after this long.
	directHeadStart = 300 * time.Millisecond
	// For this long after a link over TCP ends, a refusal there is taken to mean
	// that the process is gone, and QUIC is not tried.
	trustTCPFor            = time.Minute
	minBackoff, maxBackoff = 250 * time.Millisecond, 8 * time.Second
)

// ErrWrongPeer means that a node answered, but not the one that was dialled.
var ErrWrongPeer = errors.New("the node at that address has another peer ID")

// ErrNoAddress means that there was nothing to dial.
var ErrNoAddress = errors.New("no usable address is known for it")

var (
	errLost       = errors.New("the connection was lost")
	errNotRunning = errors.New("connection refused: no node is running there")
	errNoRoute    = errors.New("it answers neither directly nor through its relays")
	errNotAPeer   = errors.New("what answers there is not the port at which a node meets peers; it may be that of its HTTP API")
	errNoAnswer   = errors.New("no answer: it is frozen, cut off or behind a firewall")
)

// attempt is one try at dialling and greeting a peer. It has a say in the
// peer's state only while it is the peer's current attempt.
type attempt struct {
	stopDialling context.CancelFunc
}

// beginAttempt starts an attempt unless none is needed, one is running or Start
// is yet to come. The caller holds r.mu.
func (l *Links) beginAttempt(r *remote) {
	if r.admitted || r.attempt != nil || !l.hasStarted() {
		return
	}
	ctx, cancel := context.WithTimeout(l.ctx, dialTimeout)
	a := &attempt{stopDialling: cancel}
	r.attempt = a
	l.beginWatchdog(r)
	trustTCP, behindRelay := time.Since(r.lostTCP) < trustTCPFor, r.behindRelay
	l.spawn(func() {
		defer cancel()
		var err error
		if behindRelay {
			err = l.dialAllAndGreet(ctx, r)
		} else {
			err = l.dialAndGreet(ctx, r, a, trustTCP)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.attempt != a {
			return
		}
		r.attempt = nil
		r.backoff = min(max(2*r.backoff, minBackoff), maxBackoff)
		if r.pursued || errors.Is(err, ErrTwin) {
			r.backoff = minBackoff
		}
		r.redialAt = time.Now().Add(r.backoff)
		l.fail(r, err, errors.Is(err, errNotRunning) || errors.Is(err, ErrNoAddress))
	})
}

// fail is markDown for a dial or a hello that has failed. The caller holds r.mu.
func (l *Links) fail(r *remote, cause error, atTCP bool) {
	if l.ctx.Err() == nil {
		l.greeter.Failed(r.id, cause)
	}
	l.markDown(r, cause, atTCP)
}

// dialAndGreet returns nil only if it has admitted the peer. A connection that
// is lost at once is tried again, since a dying process can still accept one.
func (l *Links) dialAndGreet(ctx context.Context, r *remote, a *attempt, trustTCP bool) error {
	for retry := false; ; retry = true {
		conn, err := l.dial(ctx, r, true)
		if errors.Is(err, errLost) && !retry {
			continue
		}
		if err != nil && ctx.Err() == nil && l.worthTryingQUIC(r.id, err, trustTCP) {
			// A QUIC dial to a dead peer takes seconds, so callers do not wait for it.
			tcpErr := err
			r.mu.Lock()
			if r.attempt == a {
				l.fail(r, tcpErr, false)
			}
			r.mu.Unlock()
			conn, err = l.dial(ctx, r, false)
			if err != nil {
				return tcpErr
			}
			if !retry && !isTCP(conn.RemoteMultiaddr()) && conn.Stat().Direction == network.DirOutbound {
				// Most likely the peer has just started, and TCP works now too.
				_ = conn.Close()
				continue
			}
		}
		if err != nil {
			return err
		}
		err = l.greet(l.ctx, conn)
		if err == nil {
			return nil
		}
		lost := conn.IsClosed() && !errors.Is(err, ErrRefused) && !errors.Is(err, ErrClock)
		_ = conn.Close()
		if retry || !lost {
			return err
		}
	}
}

// dialAllAndGreet is dialAndGreet for a peer behind a relay. Its own addresses
// often lead to another machine or to none, so their failure says nothing of it.
func (l *Links) dialAllAndGreet(ctx context.Context, r *remote) error {
	conn, err := l.dial(ctx, r, false)
	if errors.Is(err, ErrClock) || errors.Is(err, ErrDescriptors) {
		return err
	} else if err != nil {
		l.log.Debug("a dial failed", "peer", r.id, "cause", err)
		return errNoRoute
	}
	err = l.greet(l.ctx, conn)
	if err != nil {
		_ = conn.Close()
	}
	return err
}

func (l *Links) worthTryingQUIC(id peer.ID, tcpErr error, trustTCP bool) bool {
	if trustTCP && errors.Is(tcpErr, errNotRunning) || errors.Is(tcpErr, ErrClock) {
		return false
	}
	addrs := l.host.Peerstore().Addrs(id)
	return slices.ContainsFunc(addrs, isTCP) &&
		slices.ContainsFunc(addrs, func(addr ma.Multiaddr) bool { return !isTCP(addr) })
}

// dial connects, whatever libp2p's backoff says. With preferTCP, it gives up as
// soon as every TCP address has failed, and adds the others only if TCP is slow.
func (l *Links) dial(ctx context.Context, r *remote, preferTCP bool) (network.Conn, error) {
	l.swarm.Backoff().Clear(r.id)
	tcpOnly := preferTCP && slices.ContainsFunc(l.host.Peerstore().Addrs(r.id), isTCP)
	r.limitDial(ctx, tcpOnly)
	if tcpOnly {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		type outcome struct {
			conn network.Conn
			err  error
		}
		select {
		case <-r.tcpOpened: // left by an earlier dial
		default:
		}
		overTCP := make(chan outcome, 1)
		l.spawn(func() {
			conn, err := l.swarm.DialPeer(ctx, r.id)
			overTCP <- outcome{conn, err}
		})
		for _, patience := range []time.Duration{tcpHeadStart, tcpHandshake} {
			select {
			case o := <-overTCP:
				return o.conn, l.explainDial(o.err)
			case <-ctx.Done():
			case <-time.After(patience):
			}
			if len(r.tcpOpened) == 0 {
				break
			}
		}
		// libp2p joins the next dial to the one under way.
		r.limitDial(ctx, false)
	}
	conn, err := l.swarm.DialPeer(ctx, r.id)
	return conn, l.explainDial(err)
}

// limitDial sets tcpOnly, unless the attempt has ended: the next one may be dialling by now.
func (r *remote) limitDial(attempt context.Context, tcpOnly bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if attempt.Err() == nil {
		r.tcpOnly.Store(tcpOnly)
	}
}

// explainDial reduces libp2p's list of failures to the most telling one.
func (l *Links) explainDial(err error) error {
	if err == nil {
		return nil
	}
	var mismatch sec.ErrPeerIDMismatch
	var failed *swarm.DialError
	if errors.As(err, &failed) {
		// A peer on another machine announces loopback too, and what answers there says nothing of it.
		afar := slices.DeleteFunc(slices.Clone(failed.DialErrors), func(each swarm.TransportError) bool {
			return IsLoopback(each.Address) || wasNotDialled(each)
		})
		if len(afar) > 0 {
			err = &swarm.DialError{Peer: failed.Peer, DialErrors: afar, Cause: failed.Cause}
		}
	}
	switch clock := explainCertificate(err); {
	case clock != nil:
		return clock
	case isRejection(err):
		return explainRejection(l.certified, time.Now())
	case isOutOfFiles(err):
		return ErrDescriptors
	case errors.As(err, &mismatch):
		return fmt.Errorf("%w, %s", ErrWrongPeer, mismatch.Actual)
	case errors.Is(err, errno.Refused):
		return errNotRunning
	case errors.Is(err, swarm.ErrNoAddresses), errors.Is(err, swarm.ErrNoGoodAddresses):
		if lacksDescriptors() {
			return ErrDescriptors
		}
		return ErrNoAddress
	case errors.Is(err, errno.Reset), errors.Is(err, errno.BrokenPipe), errors.Is(err, io.EOF):
		return errLost
	case isTimeout(err):
		return errNoAnswer
	case strings.Contains(err.Error(), "message did not have trailing newline"): // multistream has no value for it
		return errNotAPeer
	case errors.As(err, &failed):
		for _, each := range failed.DialErrors {
			if !wasNotDialled(each) {
				return fmt.Errorf("dial %s: %w", each.Address, each.Cause)
			}
		}
	}
	return err
}

func wasNotDialled(failure swarm.TransportError) bool {
	return errors.Is(failure.Cause, swarm.ErrGaterDisallowedConnection) || errors.Is(failure.Cause, swarm.ErrDialToSelf)
}

func isTimeout(err error) bool {
	var timeout interface{ Timeout() bool }
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) || errors.As(err, &timeout) && timeout.Timeout()
}
