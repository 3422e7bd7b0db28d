package admit

import (
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/rights/book"
	"github.com/triplemesh/triplemesh/protocol"
)

// Terms are what an invite gives.
type Terms struct {
	Access Access
	Rights rights.Rights
}

// Terms returns those of an invite that names no graphs, as none of the first release does.
func (a Access) Terms() Terms {
	if a.Writes() {
		return Terms{a, rights.Full}
	}
	return Terms{a, rights.ReadOnly}
}

// NamesGraphs reports whether the rights are other than those that go with the access.
func (t Terms) NamesGraphs() bool {
	usual := t.Access.Terms().Rights
	return !usual.Covers(t.Rights) || !t.Rights.Covers(usual)
}

func termsOf(invite *protocol.Invite) Terms {
	terms := Access(invite.Access).Terms()
	if invite.Rights != nil {
		terms.Rights = rights.Of(invite.Rights)
	}
	return terms
}

// Role is the access as users see it: a reader who may also write some graphs is a writer.
func (t Terms) Role() string {
	if t.Access == Reader && !t.Rights.Write.IsEmpty() {
		return "writer"
	}
	return string(t.Access)
}

// Allowance is what a peer may do now.
type Allowance struct {
	Terms
	// Invite is as in Seat.
	Invite string
	// Guest means that the peer is not trusted, so that storage members serve its requests in its place.
	Guest bool
	// ClientOnly means that the peer is refused in any other role.
	ClientOnly bool
}

// Allowance applies the book, which may be nil, to the pass. A peer that serves the swarm is trusted to keep itself within its rights.
func (s *Standing) Allowance(b *book.Book, serves bool) Allowance {
	a := Allowance{Terms: Terms{s.Access, s.rights}, Invite: s.Invite, ClientOnly: !s.Access.Writes()}
	if change, changed := b.ChangeOf(s.Peer, s.Invite); changed && s.Access != Admin {
		a.Rights, a.ClientOnly = change.Rights, a.ClientOnly || change.ClientOnly
	}
	a.Guest = a.ClientOnly || !serves && !a.Rights.IsFull()
	return a
}
