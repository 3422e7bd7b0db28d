package bootstrap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
)

const maxAnnounced = 6

// planAnnounce reads the addresses given, or else those remembered, and has state remember them.
func planAnnounce(config Config, state *state, p ports) (addrs []ma.Multiaddr, _ error) {
	if slices.Equal(config.Announce, []string{"none"}) {
		state.Announce = nil
	} else if len(config.Announce) > 0 {
		state.Announce = config.Announce
	}
	if len(state.Announce) > maxAnnounced {
		return nil, fmt.Errorf("%w addresses to announce: give at most %d", ErrInvalid, maxAnnounced)
	}
	for _, text := range state.Announce {
		addr, err := ma.NewMultiaddr(text)
		switch {
		case err != nil || !isTransport(addr) || manet.IsIPUnspecified(addr) || addr[1].Value() == "0" || len(text) > member.MaxAddrLength:
			return nil, fmt.Errorf("%w address to announce %q: write it like /dns4/example.org/tcp/4747 or /ip4/192.0.2.1/udp/4747/quic-v1, "+
				"in at most %d bytes", ErrInvalid, text, member.MaxAddrLength)
		case p.loopbackOnly() && !link.IsLoopback(addr):
			return nil, fmt.Errorf("%w address to announce %q: this node listens only on loopback; add --listen /ip4/0.0.0.0/tcp/4747, "+
				"or give --announce none", ErrInvalid, text)
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}

// announced is the addresses in this node's heartbeat: its own, then its relays.
func (n *Network) announced() []string {
	relays, addrs := n.Reach().Relays, n.direct()
	addrs = addrs[:min(len(addrs), member.MaxAddrs-len(relays))]
	for _, relay := range relays {
		addrs = append(addrs, link.Through(relay))
	}
	return addrs
}

// direct is this node's own addresses: those it was told to announce, then public
// before private before loopback, and TCP before QUIC.
func (n *Network) direct() []string {
	host := n.links.Host()
	// The host's own list can lag behind a new listener.
	addrs, _ := host.Network().InterfaceListenAddresses()
	addrs = slices.DeleteFunc(ma.Unique(slices.Concat(n.announce, n.Reach().Public, addrs, host.Addrs())), func(addr ma.Multiaddr) bool {
		return !isTransport(addr) || manet.IsIP6LinkLocal(addr)
	})
	scope := func(addr ma.Multiaddr) int {
		switch {
		case ma.Contains(n.announce, addr):
			return -1
		case manet.IsPublicAddr(addr):
			return 0
		case link.IsLoopback(addr):
			return 2
		}
		return 1
	}
	slices.SortFunc(addrs, func(a, b ma.Multiaddr) int {
		return cmp.Or(scope(a)-scope(b), len(a)-len(b), strings.Compare(a.String(), b.String()))
	})
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = addr.String()
	}
	return texts
}
