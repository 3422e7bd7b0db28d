package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/internal/admit"
	"github.com/triplemesh/triplemesh/internal/link"
	"github.com/triplemesh/triplemesh/internal/member"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A token names this node and so many other members.
	contactsInToken = 3
	// addrsOfContact is how many of each one's addresses it has, besides one on loopback.
	addrsOfContact = 3
	// spreadTime is how long Revoke waits for the members to confirm.
	spreadTime = 5 * time.Second
	spreadPoll = 20 * time.Millisecond
)

// Why an invite or a revocation is refused.
var (
	ErrOpen     = errors.New("the swarm is open, so it has no invites or revocations: anyone can join it with --bootstrap")
	ErrNotAdmin = errors.New("this node is not an admin of the swarm; use one that is, such as the founder")
)

// Access is what this node may do: admin, member or reader, or in an open swarm, nothing in particular.
func (n *Network) Access() admit.Access {
	if n.warden == nil {
		return ""
	}
	return n.warden.own.Access
}

// ShutOut says why the members refuse this node, if one has said that it is revoked, and is otherwise empty.
func (n *Network) ShutOut() string {
	if reason := n.shutOut.Load(); reason != nil {
		return "this node is shut out of its swarm: " + *reason
	}
	return ""
}

// Writes reports whether this node or a linked peer may change anything.
func (n *Network) Writes(name string) bool {
	if n.warden == nil {
		return true
	}
	id, err := peer.Decode(name)
	return err == nil && n.writes(id)
}

func (n *Network) writes(id peer.ID) bool {
	switch {
	case n.warden == nil:
		return true
	case id == n.links.ID():
		return n.warden.own.Access.Writes()
	}
	return n.warden.access(id).Writes()
}

// mayPublish keeps readers to their heartbeats. An author need not be linked, so the table speaks for it.
func (n *Network) mayPublish(author peer.ID, topic string) bool {
	if n.warden == nil {
		return true
	}
	beat := n.members.Heartbeat(author.String())
	return beat != nil && (admit.Access(beat.Access).Writes() || topic == protocol.HeartbeatTopic(n.settings.Swarm))
}

func (n *Network) checkAdmin() error {
	switch {
	case n.warden == nil:
		return ErrOpen
	case n.warden.own.Access != admit.Admin, n.warden.ledger.Check(n.warden.own) != nil:
		return ErrNotAdmin
	}
	return nil
}

// Invite returns a token that admits any number of peers until it expires, and its ID.
func (n *Network) Invite(access admit.Access, expires time.Time) (token, id string, err error) {
	if !access.Valid() {
		return "", "", fmt.Errorf("%w role %.32q: use admin, member or reader", ErrInvalid, access)
	}
	if err := n.checkAdmin(); err != nil {
		return "", "", err
	}
	return n.warden.swarm.Invite(n.warden.self, access, expires, n.contacts())
}

// contacts is where a newcomer can knock: here, and at the members most likely to be reached.
func (n *Network) contacts() (addrs []ma.Multiaddr) {
	others := slices.DeleteFunc(serving(n.members), func(s *protocol.Sighting) bool { return !s.Alive })
	rank := func(s *protocol.Sighting) int {
		return slices.Index([]bool{s.Heartbeat.Reachable, member.Role(s.Heartbeat.Role) == member.Bootstrap, true}, true)
	}
	slices.SortStableFunc(others, func(a, b *protocol.Sighting) int { return rank(a) - rank(b) })
	beats := []*protocol.Heartbeat{{Peer: n.ID(), Addrs: n.direct()}}
	for _, s := range others[:min(len(others), contactsInToken)] {
		beats = append(beats, s.Heartbeat)
	}
	for _, beat := range beats {
		left := map[bool]int{true: 1, false: addrsOfContact}
		for _, text := range beat.Addrs {
			addr, err := ma.NewMultiaddr(text + "/p2p/" + beat.Peer)
			if loopback := link.IsLoopback(addr); err == nil && isTransport(addr[:len(addr)-1]) && left[loopback] > 0 {
				left[loopback]--
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}

// Revoked is the outcome of Revoke.
type Revoked struct {
	// Peer is empty if only an invite was closed, and Invite if the peer's is not known.
	Peer, Invite string
	// Unconfirmed lists the members that have yet to show that they know. They learn on their next link.
	Unconfirmed []string
}

// Revoke shuts out a peer and closes the invite that it came by, or closes an invite given by its ID.
func (n *Network) Revoke(ctx context.Context, target string) (Revoked, error) {
	var done Revoked
	if err := n.checkAdmin(); err != nil {
		return done, err
	}
	w := n.warden
	switch id, err := peer.Decode(target); {
	case admit.IsInviteID(target):
		done.Invite = target
	case err != nil:
		return done, fmt.Errorf("%w target: give a whole peer ID, as status lists it, or an invite's ID or token", ErrInvalid)
	case id == n.links.ID():
		return done, fmt.Errorf("%w target: a node cannot revoke itself; use leave, or another admin", ErrInvalid)
	default:
		done.Peer, done.Invite = id.String(), n.members.Heartbeat(id.String()).GetInvite()
	}
	var spared []string
	for _, m := range n.members.Members() {
		if m.Peer != done.Peer {
			spared = append(spared, m.Peer)
		}
	}
	signed, err := w.swarm.Revoke(w.self, done.Peer, done.Invite, spared, time.Now())
	if err == nil {
		err = n.learnRevocations([]*protocol.Signed{signed})
	}
	if err != nil {
		return done, err
	}
	done.Unconfirmed = n.awaitSpread(ctx)
	return done, nil
}

// awaitSpread returns the members whose heartbeats do not show this node's revocations in time.
func (n *Network) awaitSpread(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, spreadTime)
	defer cancel()
	for {
		var behind []string
		worthWaiting := false
		for _, s := range serving(n.members) {
			if s.Heartbeat.Revocations != n.warden.ledger.Digest() {
				behind, worthWaiting = append(behind, s.Heartbeat.Peer), worthWaiting || s.Alive
			}
		}
		if !worthWaiting {
			return behind
		}
		select {
		case <-ctx.Done():
			return behind
		case <-time.After(spreadPoll):
		}
	}
}

func (n *Network) learnRevocations(revocations []*protocol.Signed) error {
	news, err := n.warden.learn(revocations)
	if news {
		n.log.Info("the swarm's revocations have changed", "count", len(n.warden.ledger.All().All))
		for _, id := range n.warden.void() {
			n.members.Expel(id.String())
			n.links.Expel(id)
		}
		n.applyLedger()
		n.hurry()
	}
	return err
}

func (n *Network) applyLedger() {
	for _, name := range n.warden.ledger.Peers() {
		n.members.Expel(name)
	}
	n.members.Amend(func(beat *protocol.Heartbeat) { beat.Revocations = n.warden.ledger.Digest() })
}
