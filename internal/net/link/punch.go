package link

import (
	"bufio"
	"context"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	maxPunches                   = 16
	punchTimeout                 = 15 * time.Second
	punchDialTimeout             = 4 * time.Second
	minPunchPause, maxPunchPause = 2 * time.Second, 5 * time.Minute
	// The peer with the higher ID waits this long for the other to punch first.
	punchTurn = 3 * time.Second
	// The side that is dialled sends so many packets to open its router.
	openers, openerPause = 8, 250 * time.Millisecond
	// drainTime is how long a relayed connection outlives its direct replacement, for the calls on it.
	drainTime = 10 * time.Second
)

// straighten works towards a direct link to an admitted peer, and no other. The caller holds r.mu.
func (t *traversal) straighten(r *remote) {
	switch age := time.Since(r.changedAt); {
	case r.state == Direct && age > drainTime:
		for _, conn := range t.swarm.ConnsToPeer(r.id) {
			if !isDirect(conn) && time.Since(conn.Stat().Opened) > drainTime {
				t.spawn(func() { _ = conn.Close() })
			}
		}
	case r.state != Relayed, r.punching, time.Now().Before(r.punchAt), t.ID() > r.id && age < punchTurn:
	default:
		select {
		case t.punches <- struct{}{}:
		default:
			return
		}
		r.punching = true
		t.spawn(func() {
			if err := t.punch(r); err != nil {
				t.log.Debug("a link stays relayed", "peer", r.id, "cause", err)
			}
			<-t.punches
			r.mu.Lock()
			defer r.mu.Unlock()
			r.punching, r.punchPause = false, min(max(2*r.punchPause, minPunchPause), maxPunchPause)
			r.punchAt = time.Now().Add(r.punchPause)
		})
	}
}

// punch swaps outer addresses over the relay, and dials while the peer opens its router.
func (t *traversal) punch(r *remote) error {
	ctx, cancel := context.WithTimeout(t.ctx, punchTimeout)
	defer cancel()
	own := &protocol.Punch{Addr: t.outerAddress(ctx).Bytes()}
	s, err := t.newStream(ctx, r.id, protocol.PunchID)
	if err != nil {
		return err
	}
	defer func() { _ = s.Reset() }()
	defer interruptOn(ctx, s)()
	if _, err := protocol.WriteFrame(s, own, protocol.MaxPunch); err != nil {
		return err
	}
	outer, err := readPunch(s)
	if err != nil {
		return err
	}
	if outer != nil {
		t.host.Peerstore().AddAddr(r.id, outer, peerstore.TempAddrTTL)
		defer t.host.Peerstore().UpdateAddrs(r.id, peerstore.TempAddrTTL, 0)
	}
	dialling, cancel := context.WithTimeout(network.WithForceDirectDial(ctx, "hole punching"), punchDialTimeout)
	defer cancel()
	_, err = t.swarm.DialPeer(dialling, r.id)
	return t.explainDial(err)
}

// readPunch returns nil for an address that is missing or is not an IP address and a QUIC port.
func readPunch(s network.Stream) (ma.Multiaddr, error) {
	message := new(protocol.Punch)
	if _, err := protocol.ReadFrame(bufio.NewReader(s), message, protocol.MaxPunch); err != nil {
		return nil, err
	}
	addr, _ := ma.NewMultiaddrBytes(message.Addr)
	if len(addr) != 3 || !isQUIC(addr) || !has(addr, ma.P_IP4) && !has(addr, ma.P_IP6) || IsLoopback(addr) {
		return nil, nil
	}
	return addr, nil
}

func (t *traversal) servePunch(s network.Stream) {
	defer func() { _ = s.Close() }()
	ctx, cancel := context.WithTimeout(t.ctx, punchTimeout)
	defer cancel()
	defer interruptOn(ctx, s)()
	outer, err := readPunch(s)
	if err != nil || isDirect(s.Conn()) {
		_ = s.Reset()
		return
	}
	if _, err := protocol.WriteFrame(s, &protocol.Punch{Addr: t.outerAddress(ctx).Bytes()}, protocol.MaxPunch); err != nil || outer == nil {
		return
	}
	if err := t.openRouter(ctx, outer); err != nil {
		t.log.Debug("no hole was opened", "peer", s.Conn().RemotePeer(), "cause", err)
	}
}

// openRouter sends from the QUIC socket, so that the router lets an address answer.
func (t *traversal) openRouter(ctx context.Context, to ma.Multiaddr) error {
	addr, _, err := quicreuse.FromQuicMultiaddr(to)
	if err != nil {
		return err
	}
	socket, err := t.quicSockets.TransportForDial(udpFamily(addr), addr)
	if err != nil {
		return err
	}
	defer socket.DecreaseCount()
	for range openers {
		// A zero byte is no QUIC packet, so the peer drops it.
		if _, err := socket.WriteTo([]byte{0}, addr); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(openerPause):
		}
	}
	return nil
}

func udpFamily(addr *net.UDPAddr) string {
	if addr.IP.To4() != nil {
		return "udp4"
	}
	return "udp6"
}
