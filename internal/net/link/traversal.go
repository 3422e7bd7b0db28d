package link

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/triplemesh/triplemesh/protocol"
)

// lookEvery is how often the relays are chosen anew, and a check of reachability may fall due.
const lookEvery = 500 * time.Millisecond

// Traversal says how a node takes part in crossing NATs.
type Traversal struct {
	// Helps makes this node relay for its peers and dial them back, and find relays for itself.
	Helps bool
	// Announce is addresses that the operator says lead here.
	Announce []ma.Multiaddr
	// Helper reports whether a peer helps, and whether it says that it is reachable. It must not call Links.
	Helper func(peer.ID) (helps, reachable bool)
	// Changed hears that Reach has changed. It must not block.
	Changed func()
}

// Verdict says whether a node can be dialled from the internet.
type Verdict string

// Unknown lasts until a member on another network has tried.
const (
	Unknown     Verdict = "unknown"
	Reachable   Verdict = "reachable"
	Unreachable Verdict = "unreachable"
)

// Reach is how others get to this node.
type Reach struct {
	Verdict Verdict
	// Public is the addresses at which a member has dialled it back.
	Public []ma.Multiaddr
	// Relays hold a reservation for it.
	Relays []peer.ID
}

type traversal struct {
	Traversal
	*Links
	services []io.Closer
	// punches holds a value for each punch under way.
	punches chan struct{}

	// checking lets one check of reachability run at a time.
	checking sync.Mutex
	// observing guards seen.
	observing sync.Mutex
	seen      observation

	mu    sync.Mutex
	reach Reach
}

// Traverse lets this node use relays and punch holes. It comes after Listen and
// before Start, and does nothing on a host that keeps to loopback.
func (l *Links) Traverse(config Traversal) error {
	if l.loopbackOnly {
		return nil
	}
	t := &traversal{Traversal: config, Links: l, punches: make(chan struct{}, maxPunches), reach: Reach{Verdict: Unknown}}
	l.traversal = t
	if err := circuit.AddTransport(diallingHost{gatedHost{l.host, l}}, l.upgrader); err != nil {
		return fmt.Errorf("start the relay transport: %w", err)
	}
	l.Host().SetStreamHandler(protocol.PunchID, t.servePunch)
	if !t.Helps {
		return nil
	}
	return errors.Join(t.serveRelay(), t.serveDialBacks())
}

func (t *traversal) start() {
	if slices.ContainsFunc(t.swarm.ListenAddresses(), func(addr ma.Multiaddr) bool { return !isCircuit(addr) }) {
		t.spawn(t.keepChecking)
	}
	if t.Helps {
		t.spawn(t.keepRelays)
	}
}

func (t *traversal) close() (err error) {
	for _, service := range t.services {
		err = errors.Join(err, service.Close())
	}
	return err
}

// Reach says how others get to this node. The slices must not be changed.
func (l *Links) Reach() Reach {
	t := l.traversal
	if t == nil {
		return Reach{Verdict: Unknown}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.reach
}

func (t *traversal) amend(change func(*Reach)) {
	t.mu.Lock()
	old := t.reach
	change(&t.reach)
	now := t.reach
	t.mu.Unlock()
	if old.Verdict != now.Verdict || !slices.Equal(old.Relays, now.Relays) || !slices.EqualFunc(old.Public, now.Public, ma.Multiaddr.Equal) {
		t.log.Info("the ways to this node have changed", "from_the_internet", now.Verdict, "at", now.Public, "relays", now.Relays)
		t.Changed()
	}
}

// pause reports whether to go on after lookEvery. All callers wake together, which an idle node pays for once.
func (t *traversal) pause() bool {
	select {
	case <-t.ctx.Done():
		return false
	case <-time.After(time.Until(time.Now().Truncate(lookEvery).Add(lookEvery))):
		return true
	}
}

// helper is a direct connection to a peer that helps.
type helper struct {
	network.Conn
	reachable bool
}

// helpers lists those that are linked from beyond this machine, the longest linked first.
func (t *traversal) helpers() []helper {
	var helpers []helper
	for _, conn := range t.swarm.Conns() {
		id := conn.RemotePeer()
		if !isDirect(conn) || IsLoopback(conn.RemoteMultiaddr()) || !t.isAdmitted(id) || t.IsDown(id) {
			continue
		}
		if helps, reachable := t.Helper(id); helps {
			helpers = append(helpers, helper{conn, reachable})
		}
	}
	slices.SortFunc(helpers, func(a, b helper) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
	return helpers
}

func (h helper) isPublic() bool { return manet.IsPublicAddr(h.RemoteMultiaddr()) }

// takesCalls reports whether others can be expected to dial the helper. Holes
// are punched only for QUIC, so a TCP dial that worked needed none.
func (h helper) takesCalls() bool {
	return h.reachable || h.Stat().Direction == network.DirOutbound && isTCP(h.RemoteMultiaddr())
}

// isOpen reports whether the helper takes calls from the internet.
func (h helper) isOpen() bool { return h.reachable || h.isPublic() && h.takesCalls() }
