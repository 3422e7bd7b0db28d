package link

import (
	"errors"
	"net"
	"slices"
	"strconv"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
	"github.com/libp2p/go-netroute"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	mappingLife, remapEvery = 10 * time.Minute, 2 * time.Minute
	mappingTimeout          = time.Second
)

// keepMapping has the router forward the IPv4 ports, by NAT-PMP. libp2p does
// the same by UPnP; its own NAT-PMP fails to find the router on Linux.
func (l *Links) keepMapping() {
	for {
		mapped, err := l.mapPorts()
		if err != nil {
			l.log.Debug("no port was mapped by NAT-PMP", "cause", err)
		}
		l.mapped.Store(&mapped)
		select {
		case <-l.ctx.Done():
			return // the mappings expire
		case <-time.After(remapEvery):
		}
	}
}

func (l *Links) mapPorts() (mapped []ma.Multiaddr, _ error) {
	router, err := defaultRouter()
	if err != nil {
		return nil, err
	}
	client := natpmp.NewClientWithTimeout(router, mappingTimeout)
	outer, err := client.GetExternalAddress()
	if err != nil {
		return nil, err
	}
	for _, addr := range l.swarm.ListenAddresses() {
		if !has(addr, ma.P_IP4) || IsLoopback(addr) {
			continue
		}
		kind := addr[1].Protocol().Name
		port, _ := strconv.Atoi(addr[1].Value()) // a multiaddr's port is a number
		mapping, err := client.AddPortMapping(kind, port, port, int(mappingLife.Seconds()))
		if err != nil {
			return mapped, err
		}
		machine, err1 := manet.FromIP(outer.ExternalIPAddress[:])
		outerPort, err2 := ma.NewComponent(kind, strconv.Itoa(int(mapping.MappedExternalPort)))
		if err := errors.Join(err1, err2); err != nil {
			return mapped, err
		}
		mapped = append(mapped, slices.Concat(machine, outerPort.Multiaddr(), addr[2:]))
	}
	return mapped, nil
}

// defaultRouter looks in the routing table, and sends nothing.
func defaultRouter() (net.IP, error) {
	routes, err := netroute.New()
	if err != nil {
		return nil, err
	}
	farAway := net.IPv4(203, 0, 113, 1)
	_, router, _, err := routes.Route(farAway)
	if err == nil && router == nil {
		err = errors.New("there is no router")
	}
	return router, err
}

// withMapped adds the forwarded ports to a host's addresses.
func (l *Links) withMapped(addrs []ma.Multiaddr) []ma.Multiaddr {
	if mapped := l.mapped.Load(); mapped != nil {
		return ma.Unique(slices.Concat(addrs, *mapped))
	}
	return addrs
}
