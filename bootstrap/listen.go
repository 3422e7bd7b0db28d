package bootstrap

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/internal/base/errno"
	"github.com/triplemesh/triplemesh/internal/net/link"
)

var defaultListeners = []listener{
	{Asked: "/ip4/0.0.0.0/tcp/0", Bound: "/ip4/0.0.0.0/tcp/4747"},
	{Asked: "/ip4/0.0.0.0/udp/0/quic-v1", Bound: "/ip4/0.0.0.0/udp/4747/quic-v1"},
	{Asked: "/ip6/::/tcp/0", Bound: "/ip6/::/tcp/4747", Optional: true},
	{Asked: "/ip6/::/udp/0/quic-v1", Bound: "/ip6/::/udp/4747/quic-v1", Optional: true},
}

// listener is an address that was asked for, and the one to try first. They
// differ only where any port will do.
type listener struct {
	Asked string `json:"asked"`
	Bound string `json:"bound"`
	// Optional means that the node can do without it, on a machine that lacks IPv6.
	Optional bool `json:"optional,omitempty"`
}

type port struct {
	asked, preferred ma.Multiaddr
	optional         bool
}

type ports []port

// planPorts picks the addresses given, else those remembered, else the defaults.
func planPorts(config Config, remembered []listener) (ports, error) {
	wanted := remembered
	if len(config.Listen) > 0 {
		wanted = nil
		for _, asked := range config.Listen {
			l := listener{Asked: asked, Bound: asked}
			if i := slices.IndexFunc(remembered, func(old listener) bool { return old.Asked == asked }); i >= 0 {
				l = remembered[i]
			}
			if !slices.Contains(wanted, l) {
				wanted = append(wanted, l)
			}
		}
	} else if len(wanted) == 0 && config.Dir != "" {
		wanted = defaultListeners
	}
	plan := make(ports, len(wanted))
	for i, l := range wanted {
		var err error
		plan[i].optional = l.Optional
		plan[i].asked, err = parseListen(l.Asked)
		if err != nil {
			return nil, err
		}
		plan[i].preferred, err = parseListen(l.Bound)
		if err != nil {
			return nil, err
		}
	}
	return plan, nil
}

func parseListen(text string) (ma.Multiaddr, error) {
	addr, err := ma.NewMultiaddr(text)
	if err != nil || !isTransport(addr) || !hasIP(addr) {
		return nil, fmt.Errorf("%w listen address %q: write it like /ip4/0.0.0.0/tcp/4747 or /ip4/0.0.0.0/udp/4747/quic-v1",
			ErrInvalid, text)
	}
	return addr, nil
}

// isTransport reports whether an address is a host and a TCP or QUIC port.
func isTransport(addr ma.Multiaddr) bool {
	return len(addr) == 2 && addr[1].Code() == ma.P_TCP ||
		len(addr) == 3 && addr[1].Code() == ma.P_UDP && addr[2].Code() == ma.P_QUIC_V1
}

func (p ports) loopbackOnly() bool {
	return len(p) > 0 && !slices.ContainsFunc(p, func(each port) bool { return !link.IsLoopback(each.asked) })
}

// listen binds every port, and returns what to remember.
func (p ports) listen(links *link.Links, log *slog.Logger) ([]listener, error) {
	var listeners []listener
	for _, each := range p {
		bound, err := links.Listen(each.preferred)
		if err != nil && !each.preferred.Equal(each.asked) {
			bound, err = links.Listen(each.asked)
			if err == nil {
				log.Info("the usual port is taken, so another was picked", "usual", each.preferred, "picked", bound)
			}
		}
		if err != nil && each.optional {
			log.Debug("an address is not listened on", "address", each.preferred, "cause", err)
			bound = each.preferred
		} else if err != nil {
			return nil, explainListen(each.asked, err)
		}
		listeners = append(listeners, listener{Asked: each.asked.String(), Bound: bound.String(), Optional: each.optional})
	}
	return listeners, nil
}

func explainListen(addr ma.Multiaddr, err error) error {
	switch {
	case errors.Is(err, errno.AddressInUse):
		return fmt.Errorf("cannot listen on %s: the port is already in use; stop the program that has it, "+
			"or give --listen another port (0 picks a free one)", addr)
	case errors.Is(err, errno.NoSuchAddress):
		return fmt.Errorf("cannot listen on %s: this machine has no such address; "+
			"give --listen one that it has, or 0.0.0.0 for all", addr)
	}
	return fmt.Errorf("cannot listen on %s: %w; give --listen another address", addr, err)
}
