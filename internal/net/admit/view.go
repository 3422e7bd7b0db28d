package admit

import (
	"time"

	"github.com/triplemesh/triplemesh/internal/rights/book"
)

// View is one node's view of what the peers may do.
type View interface {
	// Own returns what this node may do, as far as it knows.
	Own() Allowance
	// Of returns what this node or a linked peer may do. Any other peer has no access.
	Of(peer string) Allowance
	// Under is Of by a given book.
	Under(b *book.Book, peer string) Allowance
	// Follow has the node go by a later book. It does not block.
	Follow(later *book.Book)
	// Closed reports whether a peer has been revoked, or the invite has that it signed. The invite may be "".
	Closed(invite, issuer string) bool
	// CheckAdmin says why this node cannot act as an admin.
	CheckAdmin() error
	// Invite signs an invite with any terms. Only an admin can.
	Invite(terms Terms, expires time.Time) (token, id string, err error)
}
