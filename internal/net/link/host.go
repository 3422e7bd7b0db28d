package link

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	coreconnmgr "github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/quic-go/quic-go"
)

const (
	maxConns        = 2048
	maxConnsPerPeer = 8
	// Connections to peers that are not kept are trimmed from trimAbove to trimTo.
	trimAbove, trimTo = 1024, 768
	// Many members may stand behind one NAT.
	maxConnsPerAddress    = 256
	newConnsPerAddressSec = 32
	maxHandshakes         = 256
	maxStreams            = 16384
	maxStreamsPerPeer     = 4 * maxExchanges
	// The most that flow control may promise to buffer, not what is allocated.
	maxWindows        = 8 << 30
	maxWindowsPerPeer = 1 << 30
)

func (l *Links) newHost(key crypto.PrivKey) (host.Host, error) {
	resources, err := newResourceManager()
	if err != nil {
		return nil, err
	}
	trimmer, err := connmgr.NewConnManager(trimTo, trimAbove)
	if err != nil {
		return nil, errors.Join(err, resources.Close())
	}
	options := []libp2p.Option{
		libp2p.Identity(key),
		libp2p.UserAgent("triplemesh"),
		libp2p.NoListenAddrs,
		libp2p.Transport(l.newTCP),
		libp2p.Transport(l.newQUIC),
		libp2p.Security(tls.ID, l.newTLS),
		libp2p.Muxer(yamux.ID, noticingMuxer{l}),
		libp2p.BandwidthReporter(noticingReporter{links: l}),
		libp2p.ConnectionGater(gater{l}),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(trimmer),
		libp2p.SwarmOpts(swarm.WithDialRanker(tcpFirst)),
		// Redialling a few dead members would pass for a network that drops all UDP or IPv6.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		// Traverse adds the relay transport, behind the gate.
		libp2p.DisableRelay(),
		// This turns off libp2p's own AutoNAT client, which would call on a member before the hello.
		libp2p.ForceReachabilityPublic(),
		libp2p.DisableMetrics(),
		libp2p.Ping(false),
	}
	if l.loopbackOnly {
		options = append(options, libp2p.QUICReuse(l.newLoopbackQUIC))
	} else if l.mapsPorts {
		options = append(options, libp2p.NATPortMap(), libp2p.AddrsFactory(l.withMapped))
	}
	return libp2p.New(options...)
}

func newResourceManager() (network.ResourceManager, error) {
	limit := func(conns, streams rcmgr.LimitVal, memory rcmgr.LimitVal64) rcmgr.ResourceLimits {
		return rcmgr.ResourceLimits{Conns: conns, FD: conns, Streams: streams, Memory: memory}
	}
	limits := rcmgr.PartialLimitConfig{
		System:      limit(maxConns, maxStreams, maxWindows),
		Transient:   limit(maxHandshakes, maxStreams/2, maxWindows),
		PeerDefault: limit(maxConnsPerPeer, maxStreamsPerPeer, maxWindowsPerPeer),
	}.Build(rcmgr.InfiniteLimits)
	const v4Address, v6Site = 32, 56
	perAddress := rate.Limit{RPS: newConnsPerAddressSec, Burst: maxConnsPerAddress}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: v4Address, ConnCount: maxConnsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: v6Site, ConnCount: maxConnsPerAddress}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			// A prefix without a limit is exempt.
			NetworkPrefixLimits: []rate.PrefixLimit{
				{Prefix: netip.MustParsePrefix("127.0.0.0/8")},
				{Prefix: netip.MustParsePrefix("::1/128")},
			},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: v4Address, Limit: perAddress}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: v6Site, Limit: perAddress}},
				GracePeriod:      time.Minute,
			},
		}))
}

// reportingTCP tells a peer's dial when a socket has connected, ahead of the handshake.
type reportingTCP struct {
	*tcp.TcpTransport
	links *Links
}

func (l *Links) newTCP(upgrader transport.Upgrader, resources network.ResourceManager) (*reportingTCP, error) {
	// With port reuse, two nodes can listen on one port and neither is told.
	inner, err := tcp.NewTCPTransport(upgrader, resources, nil, tcp.DisableReuseport())
	l.upgrader = upgrader
	return &reportingTCP{inner, l}, err
}

func (l *Links) newQUIC(key crypto.PrivKey, sockets *quicreuse.ConnManager, gater coreconnmgr.ConnectionGater, resources network.ResourceManager) (transport.Transport, error) {
	l.quicSockets = sockets
	return libp2pquic.NewTransport(key, sockets, nil, gater, resources)
}

func (t *reportingTCP) DialWithUpdates(ctx context.Context, addr ma.Multiaddr, id peer.ID, updates chan<- transport.DialUpdate) (transport.CapableConn, error) {
	if r := t.links.find(id); r != nil {
		updates = r.tcpOpened
	}
	return t.TcpTransport.DialWithUpdates(ctx, addr, id, updates)
}

// newLoopbackQUIC keeps QUIC from binding every interface in order to dial.
func (l *Links) newLoopbackQUIC(reset quic.StatelessResetKey, token quic.TokenGeneratorKey) (*quicreuse.ConnManager, error) {
	return quicreuse.NewConnManager(reset, token, quicreuse.OverrideListenUDP(
		func(family string, addr *net.UDPAddr) (net.PacketConn, error) {
			if addr.IP.IsUnspecified() {
				addr = &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: addr.Port}
				if family == "udp6" {
					addr.IP = net.IPv6loopback
				}
			}
			return net.ListenUDP(family, addr)
		}))
}

// tcpFirst gives TCP a head start: it costs less, and its connections end at
// once when a process dies.
func tcpFirst(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, addr := range addrs {
		ranked[i].Addr = addr
		if isCircuit(addr) {
			ranked[i].Delay = directHeadStart
		} else if !isTCP(addr) {
			ranked[i].Delay = tcpHeadStart
		}
	}
	return ranked
}

func isTCP(addr ma.Multiaddr) bool {
	return has(addr, ma.P_TCP) && !isCircuit(addr)
}

func isQUIC(addr ma.Multiaddr) bool { return has(addr, ma.P_QUIC_V1) && !isCircuit(addr) }

func isCircuit(addr ma.Multiaddr) bool { return has(addr, ma.P_CIRCUIT) }

func has(addr ma.Multiaddr, code int) bool {
	return slices.ContainsFunc(addr, func(part ma.Component) bool { return part.Code() == code })
}

// IsLoopback reports whether an address can only lead to this machine.
func IsLoopback(addr ma.Multiaddr) bool {
	if len(addr) == 0 || isCircuit(addr) {
		return false
	}
	switch addr[0].Code() {
	case ma.P_DNS, ma.P_DNS4, ma.P_DNS6:
		return addr[0].Value() == "localhost"
	}
	return manet.IsIPLoopback(addr)
}

// gater decides which connections are made. Who is served is for the hello to decide.
type gater struct{ links *Links }

func (g gater) InterceptAddrDial(id peer.ID, addr ma.Multiaddr) bool {
	if g.links.loopbackOnly && !IsLoopback(addr) {
		return false
	}
	r := g.links.find(id)
	return r == nil || !r.tcpOnly.Load() || isTCP(addr)
}

func (g gater) InterceptAccept(network.ConnMultiaddrs) bool { return g.links.hasStarted() }

func (gater) InterceptPeerDial(peer.ID) bool { return true }

func (gater) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }

func (gater) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
