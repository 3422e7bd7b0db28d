package bootstrap

import (
	"errors"
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/protocol"
)

var errClientOnly = errors.New("an admin has restricted this peer's rights while it was a client, so it can only be one; start it with --role client")

// Rights is a node's view of what the peers may do.
type Rights struct{ n *Network }

// Rights returns that view.
func (n *Network) Rights() Rights { return Rights{n} }

// GuestStreams carries the requests that storage members serve for guests.
func (n *Network) GuestStreams() link.Streams { return n.links.Streams(protocol.GuestID) }

// Own returns what this node may do, as far as it knows.
func (r Rights) Own() admit.Allowance { return r.n.allowance(r.n.links.ID(), r.book()) }

// Of returns what this node or a linked peer may do. Any other peer has no access.
func (r Rights) Of(name string) admit.Allowance { return r.Under(r.book(), name) }

// Under is Of by a given book.
func (r Rights) Under(b *book.Book, name string) admit.Allowance {
	id, _ := peer.Decode(name) // what is no peer ID is linked to nobody
	return r.n.allowance(id, b)
}

func (r Rights) book() *book.Book {
	if r.n.warden == nil {
		return nil
	}
	return r.n.warden.book.Load()
}

func (n *Network) allowance(id peer.ID, b *book.Book) admit.Allowance {
	if n.warden == nil {
		return admit.Allowance{Terms: admit.Terms{Rights: rights.Full}}
	}
	standing := n.warden.own
	if id != n.links.ID() {
		standing = n.warden.standing(id)
	}
	if standing == nil {
		return admit.Allowance{Guest: true}
	}
	a := standing.Allowance(b, false)
	if a.Guest && !a.ClientOnly {
		// A program of the first release knows no rights to keep itself within.
		beat := n.members.Heartbeat(standing.Peer)
		a = standing.Allowance(b, member.Role(beat.GetRole()).Serves() && level.Announced(beat).Highest >= level.Rights.Level)
	}
	return a
}

// Follow has the network go by a later book. It does not block.
//
// A peer that becomes a guest, or ceases to be one, is hung up on. So it loses or gains the topics of gossip when it links again.
func (r Rights) Follow(later *book.Book) {
	n, w := r.n, r.n.warden
	if w == nil {
		return
	}
	earlier := w.book.Swap(later)
	w.mu.RLock()
	linked := maps.Clone(w.checked)
	w.mu.RUnlock()
	for id := range linked {
		if n.allowance(id, earlier).Guest != n.allowance(id, later).Guest {
			n.links.Expel(id)
		}
	}
}

// Closed reports whether a peer has been revoked, or the invite has that it signed. The invite may be "".
func (r Rights) Closed(invite, issuer string) bool {
	return r.n.warden != nil && r.n.warden.ledger.Closes(invite, issuer)
}

// CheckAdmin says why this node cannot act as an admin.
func (r Rights) CheckAdmin() error { return r.n.checkAdmin() }

// Invite is Network.Invite for any terms.
func (r Rights) Invite(terms admit.Terms, expires time.Time) (token, id string, err error) {
	if err := r.n.checkAdmin(); err != nil {
		return "", "", err
	}
	return r.n.warden.swarm.Invite(r.n.warden.self, terms, expires, r.n.contacts())
}

// keepsToRole refuses the heartbeat of a peer that may only be a client, and claims to be more.
func (w *warden) keepsToRole(beat *protocol.Heartbeat) error {
	if change, _ := w.book.Load().ChangeOf(beat.Peer, ""); change.ClientOnly && member.Role(beat.Role) != member.Client {
		return errClientOnly
	}
	return nil
}

// readsAll reports whether a peer may see the DHT's records, whose bounds are parts of quads.
func (n *Network) readsAll(id peer.ID) bool {
	a := n.allowance(id, n.Rights().book())
	return !a.Guest || a.Rights.Read.IsAll()
}

// mayListen keeps hints, which carry notifications, from guests.
func (n *Network) mayListen(id peer.ID, topic string) bool {
	return n.writes(id) || topic == protocol.HeartbeatTopic(n.settings.Swarm)
}
