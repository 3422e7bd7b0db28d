package link

import (
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/quic-go/quic-go"
)

// libp2p makes a node's certificates as it starts, valid from backdating before that
// until lifetime after. So of two nodes, the one whose clock is behind rejects the other.
const (
	backdating = time.Hour
	lifetime   = 100 * 365 * day
	day        = 24 * time.Hour
	// callerLogEvery bounds how often a caller's clock is logged, since anyone can call.
	callerLogEvery = time.Minute
	setTheClock    = "compare `date -u` on both machines, set the wrong clock, and restart its node"
)

// ErrClock means that a handshake failed because two clocks are too far apart.
var ErrClock = errors.New("a clock is wrong")

// libp2p keeps only the text of x509's error, and crypto/tls does not export its alerts.
var outOfDate = regexp.MustCompile(`current time (\S+) is (before|after) ([-0-9]+T[:0-9]+Z)`)

func isRejection(err error) bool {
	return err != nil && strings.Contains(err.Error(), "tls: bad certificate")
}

// explainCertificate returns nil unless this node has found a peer's certificate out of date.
func explainCertificate(err error) error {
	parts := outOfDate.FindStringSubmatch(err.Error())
	if parts == nil {
		return nil
	}
	now, nowErr := time.Parse(time.RFC3339, parts[1])
	bound, boundErr := time.Parse(time.RFC3339, parts[3])
	if nowErr != nil || boundErr != nil {
		return nil
	}
	started, way := bound.Add(backdating), "ahead of"
	if parts[2] == "after" {
		started, way = bound.Add(-lifetime), "behind"
	}
	return fmt.Errorf("%w: the peer's is about %s %s this node's (it started at %s by its own, and here it is %s); %s",
		ErrClock, roughly(started.Sub(now).Abs()), way, showTime(started), showTime(now), setTheClock)
}

// explainRejection says why a peer has rejected the certificate that this node made at a time.
// Both times are those of the wall clock.
func explainRejection(made, now time.Time) error {
	if made.Sub(now) > backdating {
		return fmt.Errorf("%w: this node's has been set back by about %s since it started, so peers reject its certificate; restart this node",
			ErrClock, roughly(made.Sub(now)))
	}
	return fmt.Errorf("%w: the peer's is over an hour behind this node's (here it is %s), so it rejects this node's certificate; %s",
		ErrClock, showTime(now), setTheClock)
}

// explainHello names the clock if a hello failed because the peer rejected this node's certificate.
// In TLS 1.3 a dial has succeeded by then, and the rejection is how its connection ends.
func (l *Links) explainHello(conn network.Conn, err error) error {
	if errors.Is(err, ErrRefused) {
		return err
	}
	var overQUIC *quic.Conn
	r := l.find(conn.RemotePeer())
	if r != nil && r.rejected.Swap(false) || conn.As(&overQUIC) && isRejection(context.Cause(overQUIC.Context())) || isRejection(err) {
		return explainRejection(l.certified, time.Now())
	}
	return err
}

// noteRejection records a rejection that arrives over TCP or a relay.
func (l *Links) noteRejection(id peer.ID, err error) {
	if isRejection(err) {
		r := l.lock(id)
		defer r.mu.Unlock()
		r.rejected.Store(true)
	}
}

// reportingTLS logs the callers that a clock keeps out, of whom the node would otherwise hear nothing.
type reportingTLS struct {
	*tls.Transport
	links    *Links
	loggedAt atomic.Pointer[time.Time]
}

func (l *Links) newTLS(id libp2pprotocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (*reportingTLS, error) {
	inner, err := tls.New(id, key, muxers)
	return &reportingTLS{Transport: inner, links: l}, err
}

func (t *reportingTLS) SecureInbound(ctx context.Context, insecure net.Conn, id peer.ID) (sec.SecureConn, error) {
	conn, err := t.Transport.SecureInbound(ctx, insecure, id)
	if err == nil {
		return conn, nil
	}
	now, cause := time.Now(), explainCertificate(err)
	if isRejection(err) {
		cause = explainRejection(t.links.certified, now)
	}
	if last := t.loggedAt.Load(); cause != nil && (last == nil || now.Sub(*last) > callerLogEvery) && t.loggedAt.CompareAndSwap(last, &now) {
		t.links.log.Warn("a peer could not connect", "from", insecure.RemoteAddr(), "cause", cause)
	}
	return nil, err
}

func showTime(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

// roughly words a span of more than an hour.
func roughly(span time.Duration) string {
	unit, name := time.Minute, "minutes"
	switch {
	case span >= 2*365*day:
		unit, name = 365*day, "years"
	case span >= 2*day:
		unit, name = day, "days"
	case span >= 2*time.Hour:
		unit, name = time.Hour, "hours"
	}
	return fmt.Sprintf("%.0f %s", float64(span)/float64(unit), name)
}
