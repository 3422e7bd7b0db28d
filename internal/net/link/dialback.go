package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
)

const (
	checkEvery, checkAgainTime = 10 * time.Minute, 15 * time.Second
	dialBackTimeout            = 3 * time.Second
	// AutoNAT reports a success at once, but a failure only after 15 s, so silence for this long is taken for one.
	verdictTimeout = dialBackTimeout + 2*time.Second
	// The dial-backs that a node makes in a minute.
	maxDialBacks, maxDialBacksPerPeer = 600, 30
	// maxPortsChecked bounds the ports tried at one public address.
	maxPortsChecked = 3
)

// serveDialBacks answers AutoNAT. It dials under another identity and only by
// TCP, so that no hole that the asker has opened can pass for an open port.
func (t *traversal) serveDialBacks() error {
	dialer, err := libp2p.New(libp2p.NoListenAddrs, libp2p.DisableRelay(), libp2p.DisableMetrics(), libp2p.Ping(false), libp2p.ForceReachabilityPublic(),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Security(tls.ID, tls.New),
		libp2p.ResourceManager(&network.NullResourceManager{}), libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.SwarmOpts(swarm.WithDialTimeout(dialBackTimeout), swarm.WithDialRanker(swarm.NoDelayDialRanker)))
	if err != nil {
		return fmt.Errorf("start AutoNAT: %w", err)
	}
	t.services = append(t.services, dialer)
	service, err := autonat.New(t.Host(), autonat.EnableService(forgivingDialer{dialer.Network().(*swarm.Swarm)}),
		// This leaves the asking to keepChecking: libp2p's own needs more peers than a small swarm has.
		autonat.WithReachability(network.ReachabilityPublic),
		autonat.WithThrottling(maxDialBacks, time.Minute), autonat.WithPeerThrottling(maxDialBacksPerPeer))
	if err != nil {
		return fmt.Errorf("start AutoNAT: %w", err)
	}
	t.services = append(t.services, service)
	return nil
}

// forgivingDialer tries a port that was closed a moment ago, since its owner may just have opened it.
type forgivingDialer struct{ *swarm.Swarm }

func (d forgivingDialer) DialPeer(ctx context.Context, id peer.ID) (network.Conn, error) {
	d.Backoff().Clear(id)
	return d.Swarm.DialPeer(ctx, id)
}

// keepChecking checks now and then, when this node's addresses change, and when a
// link that was used for it ends, as it does when the router's address changes.
func (t *traversal) keepChecking() {
	var due time.Time
	var asked []helper
	var own []ma.Multiaddr
	for t.pause() {
		before := own
		own = t.host.Addrs()
		if time.Now().Before(due) && slices.EqualFunc(own, before, ma.Multiaddr.Equal) && !slices.ContainsFunc(asked, helper.IsClosed) {
			continue
		}
		asked = t.checkers()
		if len(asked) == 0 {
			due = time.Time{}
		} else if t.check(t.ctx, asked) {
			due = time.Now().Add(checkEvery)
		} else {
			due = time.Now().Add(checkAgainTime)
		}
	}
}

// checkers picks a helper on the internet for each version of IP.
func (t *traversal) checkers() (picked []helper) {
	helpers := t.helpers()
	for _, version := range []int{ma.P_IP4, ma.P_IP6} {
		if i := slices.IndexFunc(helpers, func(h helper) bool { return h.isPublic() && has(h.RemoteMultiaddr(), version) }); i >= 0 {
			picked = append(picked, helpers[i])
		}
	}
	return picked
}

// check has helpers dial this node back, and reports whether that settled the verdict.
func (t *traversal) check(ctx context.Context, helpers []helper) bool {
	t.checking.Lock()
	defer t.checking.Unlock()
	var public []ma.Multiaddr
	for _, h := range helpers {
		open, err := t.askDialBacks(ctx, h)
		if err != nil {
			t.log.Debug("a member did not dial back", "peer", h.RemotePeer(), "cause", err)
			return false
		}
		public = append(public, open...)
	}
	t.amend(func(r *Reach) {
		r.Verdict, r.Public = Reachable, public
		if len(public) == 0 {
			r.Verdict = Unreachable
		}
	})
	return true
}

// askDialBacks returns the open TCP ports at the address from which a helper sees this node.
func (t *traversal) askDialBacks(ctx context.Context, h helper) (open []ma.Multiaddr, _ error) {
	ctx, cancel := context.WithTimeout(ctx, (maxPortsChecked+1)*verdictTimeout)
	defer cancel()
	s, err := h.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	seenAs, err := askAddress(ctx, s)
	if err != nil {
		return nil, err
	}
	var tried []ma.Multiaddr
	for _, own := range slices.Concat(t.Announce, t.swarm.ListenAddresses(), t.host.Addrs()) {
		addr := slices.Concat(seenAs[:1], own[1:])
		if !isTCP(own) || ma.Contains(tried, addr) || len(tried) == maxPortsChecked {
			continue
		}
		tried = append(tried, addr)
		if err := t.askDialBack(ctx, h, addr); err == nil {
			open = append(open, addr)
		} else if ctx.Err() != nil || !autonat.IsDialError(err) && !isTimeout(err) {
			return nil, err
		}
	}
	if len(tried) == 0 {
		return nil, errors.New("this node has no TCP port")
	}
	return open, nil
}

func (t *traversal) askDialBack(ctx context.Context, h helper, addr ma.Multiaddr) error {
	ctx, cancel := context.WithTimeout(ctx, verdictTimeout)
	defer cancel()
	client := autonat.NewAutoNATClient(t.Host(), func() []ma.Multiaddr { return []ma.Multiaddr{addr} }, nil)
	return client.DialBack(ctx, h.RemotePeer())
}

// Check finds out afresh whether this node is reachable. It returns the addresses
// from which up to two members on the internet see its QUIC packets come, and how many were asked.
func (l *Links) Check(ctx context.Context) (seenAs []ma.Multiaddr, asked int) {
	t := l.traversal
	if t == nil {
		return nil, 0
	}
	if helpers := t.checkers(); len(helpers) > 0 {
		t.check(ctx, helpers)
	}
	for _, h := range t.observers() {
		asked++
		if addr, err := t.observe(ctx, h); err == nil {
			seenAs = append(seenAs, addr)
		}
	}
	return seenAs, asked
}
