package admit

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

var (
	errRevoked = errors.New("an admin has revoked this peer; to join again, use a new invite and an empty --data folder")
	errClosed  = errors.New("the invite has been revoked, or a member that vouched for it has; ask an admin for a new one")
	// ErrFull means that no more revocations can be kept.
	ErrFull = fmt.Errorf("the swarm's revocations are at their limit of %d MiB", maxLedgerBytes>>20)
)

// IsRevocation reports whether the text of a refusal is that of a Ban.
func IsRevocation(refusal string) bool {
	return refusal == errRevoked.Error() || refusal == errClosed.Error()
}

// Ban says why a standing no longer holds.
type Ban struct {
	error
	// Proof is the revocation, and Signer its admin.
	Proof  *protocol.Signed
	Signer string
	// Ordered is false while the revocation is pending, and so may yet turn out void.
	Ordered bool
}

// Ledger is the revocations that a node knows: the order that it has read from the
// swarm's register, and those that are pending. It is safe for concurrent use.
type Ledger struct {
	swarm    Swarm
	changing sync.Mutex
	now      atomic.Pointer[edition]
}

// edition is a ledger at one moment. It never changes.
type edition struct {
	order sequence
	// pending could each come next in the order. They are sorted by date.
	pending sequence
	// undisputed is the pending whose signers no other pending one shuts out.
	undisputed sequence
	known      map[revocationID]*revocation
	// digest sums up known, and orderDigest the order.
	digest, orderDigest uint64
}

// newEdition keeps those of others that the order allows, as far as they fit.
func newEdition(order, others sequence) (e *edition, full bool) {
	e = &edition{order: order, known: map[revocationID]*revocation{}, orderDigest: order.digest()}
	for _, r := range order {
		e.known[r.id] = r
	}
	size := order.size()
	for _, r := range others {
		switch {
		case e.known[r.id] != nil || !order.allows(r):
		case size+r.size() > maxLedgerBytes:
			full = true
		default:
			e.pending, e.known[r.id], size = append(e.pending, r), r, size+r.size()
		}
	}
	slices.SortFunc(e.pending, func(a, b *revocation) int {
		return cmp.Or(cmp.Compare(a.atMillis, b.atMillis), bytes.Compare(a.id[:], b.id[:]))
	})
	e.undisputed = slices.DeleteFunc(slices.Clone(e.pending), func(r *revocation) bool { return e.pending.against(r.signer) != nil })
	for id := range e.known {
		e.digest += binary.BigEndian.Uint64(id[:])
	}
	return e, full
}

func (e *edition) all() sequence { return slices.Concat(e.order, e.pending) }

// NewLedger returns an empty ledger.
func NewLedger(swarm Swarm) *Ledger {
	l := &Ledger{swarm: swarm}
	empty, _ := newEdition(nil, nil)
	l.now.Store(empty)
	return l
}

// open verifies revocations. The error is that of one that was left out.
func (l *Ledger) open(all []*protocol.Signed) (opened sequence, err error) {
	known := l.now.Load().known
	for _, signed := range all {
		if r := known[identify(signed)]; r != nil {
			opened = append(opened, r)
		} else if r, cause := l.swarm.openRevocation(signed); cause == nil {
			opened = append(opened, r)
		} else {
			err = cause
		}
	}
	return opened, err
}

// Merge adds revocations as pending, and drops those that the order makes void.
// The error is that of one that is not genuine or does not fit; the others are kept.
func (l *Ledger) Merge(all []*protocol.Signed) error {
	heard, err := l.open(all)
	l.changing.Lock()
	defer l.changing.Unlock()
	old := l.now.Load()
	if !slices.ContainsFunc(heard, func(r *revocation) bool { return old.known[r.id] == nil }) {
		return err
	}
	merged, full := newEdition(old.order, slices.Concat(old.pending, heard))
	l.now.Store(merged)
	if full {
		return ErrFull
	}
	return err
}

// adopt takes the register's order. What that has lost of the ledger's own stays in order after it,
// as far as it still counts: were it pending again, a forgery could be dated before it.
func (l *Ledger) adopt(agreed sequence) {
	l.changing.Lock()
	defer l.changing.Unlock()
	old := l.now.Load()
	if order := agreed.then(old.order...); order.digest() != old.orderDigest {
		adopted, _ := newEdition(order, old.all())
		l.now.Store(adopted)
	}
}

// Save returns what Load takes.
func (l *Ledger) Save() *protocol.Revocations {
	e := l.now.Load()
	saved := e.all().message()
	saved.Ordered = proto.Uint32(uint32(len(e.order)))
	return saved
}

// Load fills an empty ledger from the node's own file.
func (l *Ledger) Load(saved *protocol.Revocations) error {
	all, err := l.open(saved.All)
	if err != nil {
		return err
	}
	if uint64(saved.GetOrdered()) > uint64(len(all)) {
		return fmt.Errorf("it orders %d revocations and has only %d", saved.GetOrdered(), len(all))
	}
	order := sequence(nil).then(all[:saved.GetOrdered()]...)
	if saved.Ordered == nil {
		// The first release saved them as it heard them.
		if heard := order.then(all...); len(heard) == len(all) {
			order = heard
		}
	}
	loaded, _ := newEdition(order, all)
	l.now.Store(loaded)
	return nil
}

// All returns the revocations, which must not be changed.
func (l *Ledger) All() *protocol.Revocations { return l.now.Load().all().message() }

// Digest is equal in ledgers that have the same revocations.
func (l *Ledger) Digest() uint64 { return l.now.Load().digest }

// OrderDigest is equal in ledgers that have the same order. It is never 0.
func (l *Ledger) OrderDigest() uint64 { return l.now.Load().orderDigest }

// Peers lists those that are revoked by name, in the order or by the admin given.
func (l *Ledger) Peers(admin string) (peers []string) {
	e := l.now.Load()
	for i, r := range slices.Concat(e.order, e.undisputed) {
		if r.peer != "" && (i < len(e.order) || r.signer.Peer == admin) {
			peers = append(peers, r.peer)
		}
	}
	return peers
}

// Closes reports whether a revocation that is not disputed names an invite, unless that is "", or its issuer.
func (l *Ledger) Closes(invite, issuer string) bool {
	e := l.now.Load()
	names := func(r *revocation) bool { return r.peer == issuer || invite != "" && r.invite == invite }
	return slices.ContainsFunc(e.order, names) || slices.ContainsFunc(e.undisputed, names)
}

// Check returns a *Ban if a standing no longer holds. It leaves disputed revocations
// aside, since the node may need those whom they name to reach the register.
func (l *Ledger) Check(s *Standing) error {
	e := l.now.Load()
	return e.check(s, e.undisputed)
}

// CheckStranger is Check for a peer that is not among the node's members. Disputed revocations count too.
func (l *Ledger) CheckStranger(s *Standing) error {
	e := l.now.Load()
	return e.check(s, e.pending)
}

// CheckNew is CheckStranger for a pass that is being granted now, when no clock need be believed. It gives no proof.
func (l *Ledger) CheckNew(s *Standing) error {
	if ban, banned := errors.AsType[*Ban](l.CheckStranger(s)); banned {
		return ban.error
	}
	if slices.ContainsFunc(l.now.Load().all(), func(r *revocation) bool { return r.closes(s) }) {
		return errClosed
	}
	return nil
}

func (e *edition) check(s *Standing, pending sequence) error {
	if r := e.order.against(s); r != nil {
		return r.ban(s, true)
	}
	if r := pending.against(s); r != nil {
		return r.ban(s, false)
	}
	return nil
}

func (r *revocation) ban(s *Standing, ordered bool) *Ban {
	ban := &Ban{error: errClosed, Proof: r.signed, Signer: r.signer.Peer, Ordered: ordered}
	if r.peer == s.Peer {
		ban.error = errRevoked
	}
	return ban
}
