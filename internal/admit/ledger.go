package admit

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxLedgerBytes bounds all of a swarm's revocations, which travel in one hello.
	maxLedgerBytes = 4 << 20
	sparedBytes    = 16
)

var (
	errRevoked = errors.New("an admin has revoked this peer; to join again, use a new invite and an empty --data folder")
	errClosed  = errors.New("the invite has been revoked, or a member that vouched for it has; ask an admin for a new one")
)

// IsRevocation reports whether the text of a refusal comes from Ledger.Check.
func IsRevocation(refusal string) bool {
	return refusal == errRevoked.Error() || refusal == errClosed.Error()
}

// Ledger is the revocations that a node knows. It only grows, so ledgers agree
// once they have been merged, in any order. It is safe for concurrent use.
type Ledger struct {
	swarm Swarm

	mu          sync.RWMutex
	signed      []*protocol.Signed
	revocations []*protocol.Revocation
	have        map[[sha256.Size]byte]bool
	bytes       int
	digest      uint64
}

// NewLedger returns an empty ledger.
func NewLedger(swarm Swarm) *Ledger { return &Ledger{swarm: swarm, have: map[[sha256.Size]byte]bool{}} }

// Revoke signs the revocation of a peer, an invite or both, which spares the members given.
func (s Swarm) Revoke(admin Identity, peer, invite string, members []string, now time.Time) (*protocol.Signed, error) {
	r := &protocol.Revocation{Swarm: s.Name, Admin: admin.Peer, Pass: admin.Pass, Peer: peer, Invite: invite, AtMillis: now.UnixMilli()}
	for _, member := range members {
		r.Spared = append(r.Spared, sparedName(member))
	}
	return forRevocation.sign(admin.Key, r)
}

func sparedName(peer string) []byte {
	sum := sha256.Sum256([]byte(peer))
	return sum[:sparedBytes]
}

// Merge adds the revocations that admins have signed, and reports whether any
// was news. The error is that of one that was left out.
func (l *Ledger) Merge(all []*protocol.Signed) (news bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, signed := range all {
		sum := sha256.Sum256(signed.GetBody())
		if l.have[sum] {
			continue
		}
		r, cause := l.verify(signed)
		if cause != nil {
			err = cause
			continue
		}
		l.signed, l.revocations, l.have[sum] = append(l.signed, signed), append(l.revocations, r), true
		l.bytes += len(signed.Body) + len(signed.Signature)
		l.digest += binary.BigEndian.Uint64(sum[:])
		news = true
	}
	return news, err
}

func (l *Ledger) verify(signed *protocol.Signed) (*protocol.Revocation, error) {
	if l.bytes+len(signed.GetBody()) > maxLedgerBytes {
		return nil, fmt.Errorf("the swarm's revocations are at their limit of %d MiB", maxLedgerBytes>>20)
	}
	r := new(protocol.Revocation)
	if err := forRevocation.open(signed, r, r.GetAdmin); err != nil {
		return nil, fmt.Errorf("a revocation is not genuine: %w", err)
	}
	if signer, err := l.swarm.Verify(r.Admin, r.Pass); err != nil || signer.Access != Admin || r.Swarm != l.swarm.Name {
		return nil, errors.New("a revocation was not signed by an admin of this swarm")
	}
	return r, nil
}

// All returns the revocations, which must not be changed.
func (l *Ledger) All() *protocol.Revocations {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return &protocol.Revocations{All: slices.Clip(l.signed)}
}

// Digest is equal in ledgers that have the same revocations.
func (l *Ledger) Digest() uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.digest
}

// Peers lists those that have been revoked by name.
func (l *Ledger) Peers() (peers []string) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, r := range l.revocations {
		if r.Peer != "" {
			peers = append(peers, r.Peer)
		}
	}
	return peers
}

// Check says why a standing no longer holds, or returns nil.
func (l *Ledger) Check(s *Standing) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if slices.ContainsFunc(l.revocations, func(r *protocol.Revocation) bool { return r.Peer == s.Peer }) {
		return errRevoked
	}
	if slices.ContainsFunc(l.revocations, func(r *protocol.Revocation) bool { return voids(r, s, map[*Standing]bool{}) }) {
		return errClosed
	}
	return nil
}

// CheckNew is Check for a pass that is being granted now, when no clock need be believed.
func (l *Ledger) CheckNew(s *Standing) error {
	if err := l.Check(s); err != nil {
		return err
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	if slices.ContainsFunc(l.revocations, func(r *protocol.Revocation) bool { return closes(r, s) }) {
		return errClosed
	}
	return nil
}

// closes reports whether a revocation closes the invite that a peer came by.
func closes(r *protocol.Revocation, s *Standing) bool {
	return s.Invite == r.Invite || s.issuer.Peer == r.Peer
}

// voids reports whether a standing rests on something done after a revocation. A
// revoked peer can put any date on a grant, so of those that it admitted, only the spared stay.
func voids(r *protocol.Revocation, s *Standing, judged map[*Standing]bool) bool {
	if void, seen := judged[s]; seen || s.admitter == nil {
		return void
	}
	late := closes(r, s) && s.admittedMillis >= r.AtMillis
	void := late || s.admitter.Peer == r.Peer || voids(r, s.issuer, judged) || voids(r, s.admitter, judged)
	if void {
		name := sparedName(s.Peer)
		void = !slices.ContainsFunc(r.Spared, func(spared []byte) bool { return bytes.Equal(spared, name) })
	}
	judged[s] = void
	return void
}
