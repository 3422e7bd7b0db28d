package link

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"
)

const (
	// MaxRelays is the most relays that a node announces.
	MaxRelays = 3
	// maxCircuits is the most that a relay carries to and from one peer. They have no limit in time or bytes.
	maxCircuits      = 1024
	circuitBuffer    = 32 << 10
	reservationLife  = time.Hour
	renewAfter       = reservationLife / 4
	reserveTimeout   = 5 * time.Second
	reserveAgainTime = 5 * time.Second
)

// diallingHost lets the relay transport dial a relay that is not linked yet.
type diallingHost struct{ gatedHost }

func (h diallingHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	if err := h.links.Connect(ctx, id); err != nil {
		return nil, err
	}
	return h.gatedHost.NewStream(ctx, id, protocols...)
}

// Through returns the address of whoever has a reservation at a relay. It names
// no host, since members know each other's.
func Through(relay peer.ID) string { return "/p2p/" + relay.String() + "/p2p-circuit" }

func (t *traversal) serveRelay() error {
	service, err := relay.New(t.Host(), relay.WithResources(relay.Resources{
		ReservationTTL: reservationLife, MaxCircuits: maxCircuits, BufferSize: circuitBuffer,
		MaxReservations: maxConns, MaxReservationsPerIP: maxConnsPerAddress, MaxReservationsPerASN: maxConns,
	}))
	if err != nil {
		return fmt.Errorf("start the relay: %w", err)
	}
	t.services = append(t.services, service)
	return nil
}

// reservation is the last try at a relay. The relay forgets it when the link ends.
type reservation struct {
	conn  network.Conn
	held  bool
	tried time.Time
}

// keepRelays holds reservations at the best relays, unless this node needs none.
func (t *traversal) keepRelays() {
	reservations := map[peer.ID]reservation{}
	for t.pause() {
		maps.DeleteFunc(reservations, func(_ peer.ID, r reservation) bool { return r.conn.IsClosed() })
		var relays []peer.ID
		for _, h := range t.possibleRelays() {
			id := h.RemotePeer()
			if len(relays) == MaxRelays || slices.Contains(relays, id) {
				continue
			}
			last := reservations[id]
			if age := time.Since(last.tried); age > renewAfter || !last.held && age > reserveAgainTime {
				reservations[id] = reservation{h.Conn, t.reserve(id), time.Now()}
			}
			if reservations[id].held {
				relays = append(relays, id)
			}
		}
		// While cut off, it goes on announcing the relays that it will return to.
		if len(relays) > 0 || t.needsNoRelay() {
			slices.Sort(relays)
			t.amend(func(r *Reach) { r.Relays = relays })
		}
	}
}

// needsNoRelay asks for IPv4, which every member is taken to have.
func (t *traversal) needsNoRelay() bool {
	return slices.ContainsFunc(t.Reach().Public, func(addr ma.Multiaddr) bool { return has(addr, ma.P_IP4) })
}

// possibleRelays puts those on the internet before those on a private network.
func (t *traversal) possibleRelays() []helper {
	if t.needsNoRelay() {
		return nil
	}
	helpers := slices.DeleteFunc(t.helpers(), func(h helper) bool { return !h.takesCalls() })
	rank := map[bool]int{true: 0, false: 1}
	slices.SortStableFunc(helpers, func(a, b helper) int { return cmp.Compare(rank[a.isOpen()], rank[b.isOpen()]) })
	if len(helpers) > 0 && helpers[0].isOpen() {
		return slices.DeleteFunc(helpers, func(h helper) bool { return !h.isOpen() })
	}
	return helpers
}

func (t *traversal) reserve(id peer.ID) bool {
	ctx, cancel := context.WithTimeout(t.ctx, reserveTimeout)
	defer cancel()
	_, err := circuit.Reserve(ctx, interruptedHost{gatedHost{t.host, t.Links}}, peer.AddrInfo{ID: id})
	if err != nil {
		t.log.Debug("a relay gave no reservation", "peer", id, "cause", err)
	}
	return err == nil
}

// interruptedHost resets a stream when the context that opened it ends, for libraries that would wait a minute.
type interruptedHost struct{ gatedHost }

func (h interruptedHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	s, err := h.gatedHost.NewStream(ctx, id, protocols...)
	if err == nil {
		context.AfterFunc(ctx, func() { _ = s.Reset() })
	}
	return s, err
}
