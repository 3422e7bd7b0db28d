package bootstrap

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A token names this node and so many other members.
	contactsInToken = 3
	// addrsOfContact is how many of each one's addresses it has, besides one on loopback.
	addrsOfContact = 3
)

// Why an invite or a revocation is refused.
var (
	ErrOpen     = errors.New("the swarm is open, so it has no invites or revocations: anyone can join it with --bootstrap")
	ErrNotAdmin = errors.New("this node is not an admin of the swarm; use one that is, such as the founder")
)

// formerAdminError is ErrNotAdmin, with the reason why this node is shut out.
type formerAdminError string

func (e formerAdminError) Error() string { return "nothing was changed, since " + string(e) }
func (formerAdminError) Unwrap() error   { return ErrNotAdmin }

// Access is what this node may do: admin, member or reader, or in an open swarm, nothing in particular.
func (n *Network) Access() admit.Access {
	if n.warden == nil {
		return ""
	}
	return n.warden.own.Access
}

// Writes reports whether this node or a linked peer is trusted, which a guest is not.
func (n *Network) Writes(name string) bool {
	if n.warden == nil {
		return true
	}
	id, err := peer.Decode(name)
	return err == nil && n.writes(id)
}

func (n *Network) writes(id peer.ID) bool {
	return n.warden == nil || !n.allowance(id, n.warden.book.Load()).Guest
}

// mayPublish keeps guests to their heartbeats. An author need not be linked, so the table speaks for it.
func (n *Network) mayPublish(author peer.ID, topic string) bool {
	if n.warden == nil {
		return true
	}
	beat := n.members.Heartbeat(author.String())
	if beat == nil || topic == protocol.HeartbeatTopic(n.settings.Swarm) {
		return beat != nil
	}
	return admit.Access(beat.Access).Writes() && (n.warden.standing(author) == nil || n.writes(author))
}

func (n *Network) checkAdmin() error {
	switch {
	case n.warden == nil:
		return ErrOpen
	case n.warden.own.Access != admit.Admin:
		return ErrNotAdmin
	}
	if reason := n.ShutOut(); reason != "" {
		return formerAdminError(reason)
	}
	return nil
}

// Invite returns a token that admits any number of peers until it expires, and its ID.
func (n *Network) Invite(access admit.Access, expires time.Time) (token, id string, err error) {
	if !access.Valid() {
		return "", "", fmt.Errorf("%w role %.32q: use admin, member or reader", ErrInvalid, access)
	}
	return n.Rights().Invite(access.Terms(), expires)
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
