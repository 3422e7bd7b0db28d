package link

import (
	"bufio"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	identifypb "github.com/libp2p/go-libp2p/p2p/protocol/identify/pb"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	observeTimeout = 3 * time.Second
	// observationLife is well within the time for which routers keep an idle UDP mapping.
	observationLife = 10 * time.Second
	maxObservers    = 2
	maxIdentify     = 8 << 10
)

// observation is where this node's QUIC packets were last seen to come from, if anywhere.
type observation struct {
	addr ma.Multiaddr
	at   time.Time
}

// outerAddress returns the address that the router gives this node's QUIC socket, or nil.
func (t *traversal) outerAddress(ctx context.Context) ma.Multiaddr {
	t.observing.Lock()
	defer t.observing.Unlock()
	if time.Since(t.seen.at) < observationLife {
		return t.seen.addr
	}
	for _, h := range t.observers() {
		addr, err := t.observe(ctx, h)
		t.seen = (observation{addr, time.Now()})
		if err == nil {
			return addr
		}
		t.log.Debug("a member did not answer over QUIC", "peer", h.RemotePeer(), "cause", err)
	}
	return nil
}

func (t *traversal) observers() (picked []helper) {
	helpers := slices.DeleteFunc(t.helpers(), func(h helper) bool { return !h.takesCalls() })
	anyPublic := slices.ContainsFunc(helpers, helper.isPublic)
	for _, h := range helpers {
		taken := slices.ContainsFunc(picked, func(other helper) bool { return other.RemotePeer() == h.RemotePeer() })
		if !taken && len(picked) < maxObservers && h.isPublic() == anyPublic {
			picked = append(picked, h)
		}
	}
	return picked
}

// observe asks over a QUIC connection made for the purpose, since links are mostly TCP.
func (t *traversal) observe(ctx context.Context, h helper) (ma.Multiaddr, error) {
	ctx, cancel := context.WithTimeout(ctx, observeTimeout)
	defer cancel()
	known := ma.FilterAddrs(t.host.Peerstore().Addrs(h.RemotePeer()), isQUIC)
	if len(known) == 0 {
		return nil, errors.New("it has no QUIC port")
	}
	machine := h.RemoteMultiaddr()[:1]
	i := max(0, slices.IndexFunc(known, func(addr ma.Multiaddr) bool { return addr[:1].Equal(machine) }))
	addr := slices.Concat(machine, known[i][1:])
	transport := t.swarm.TransportForDialing(addr)
	if transport == nil {
		return nil, ErrNoAddress
	}
	conn, err := transport.Dial(ctx, addr, h.RemotePeer())
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	s, err := conn.OpenStream(ctx)
	if err != nil {
		return nil, err
	}
	return askAddress(ctx, s)
}

// askAddress uses up a new stream to learn how the other end sees this one.
func askAddress(ctx context.Context, s network.MuxedStream) (ma.Multiaddr, error) {
	defer func() { _ = s.Reset() }()
	defer context.AfterFunc(ctx, func() { _ = s.Reset() })()
	answer := new(identifypb.Identify)
	if _, err := protocol.ReadFrame(bufio.NewReader(multistream.NewMSSelect(s, identify.ID)), answer, maxIdentify); err != nil {
		return nil, err
	}
	return ma.NewMultiaddrBytes(answer.ObservedAddr)
}
