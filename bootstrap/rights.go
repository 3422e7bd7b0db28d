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

// rightsView implements admit.View.
type rightsView struct{ n *Network }

// Rights returns the node's view of what the peers may do.
func (n *Network) Rights() admit.View { return rightsView{n} }

// GuestStreams carries the requests that storage members serve for guests.
func (n *Network) GuestStreams() link.Streams { return n.links.Streams(protocol.GuestID) }

func (r rightsView) Own() admit.Allowance { return r.n.allowance(r.n.links.ID(), r.book()) }

func (r rightsView) Of(name string) admit.Allowance { return r.Under(r.book(), name) }

func (r rightsView) Under(b *book.Book, name string) admit.Allowance {
	id, _ := peer.Decode(name) // what is no peer ID is linked to nobody
	return r.n.allowance(id, b)
}

func (r rightsView) book() *book.Book {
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

// Follow hangs up on a peer that becomes a guest, or ceases to be one. So it loses or gains the topics of gossip when it links again.
func (r rightsView) Follow(later *book.Book) {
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

func (r rightsView) Closed(invite, issuer string) bool {
	return r.n.warden != nil && r.n.warden.ledger.Closes(invite, issuer)
}

func (r rightsView) CheckAdmin() error { return r.n.checkAdmin() }

func (r rightsView) Invite(terms admit.Terms, expires time.Time) (token, id string, err error) {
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
	a := n.allowance(id, rightsView{n}.book())
	return !a.Guest || a.Rights.Read.IsAll()
}

// mayListen keeps hints, which carry notifications, from guests.
func (n *Network) mayListen(id peer.ID, topic string) bool {
	return n.writes(id) || topic == protocol.HeartbeatTopic(n.settings.Swarm)
}
