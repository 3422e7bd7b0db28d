package admit

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

const nameBytes = 16

// Seat is a peer in one role, by one invite.
type Seat struct {
	Peer   string
	Access Access
	// Invite is the ID of the invite that the peer came by. The founder has none.
	Invite string
}

func (s Seat) name() string { return nameOf(s.Peer + "\x00" + string(s.Access) + "\x00" + s.Invite) }

func nameOf(text string) string {
	sum := sha256.Sum256([]byte(text))
	return string(sum[:nameBytes])
}

// Revoke signs the revocation of a peer, an invite or both. The seats, which include the admin's own, stay.
func (s Swarm) Revoke(admin Identity, peer, invite string, seats []Seat, now time.Time) (*protocol.Signed, error) {
	r := &protocol.Revocation{Swarm: s.Name, Admin: admin.Peer, Pass: admin.Pass, Peer: peer, Invite: invite, AtMillis: now.UnixMilli()}
	for _, seat := range seats {
		r.Spared, r.Seats = append(r.Spared, []byte(nameOf(seat.Peer))), append(r.Seats, []byte(seat.name()))
	}
	return forRevocation.sign(admin.Key, r)
}

type revocationID [sha256.Size]byte

func identify(signed *protocol.Signed) revocationID { return sha256.Sum256(signed.GetBody()) }

// revocation is one that an admin's pass vouches for. Whether that pass still held is for an order to say.
type revocation struct {
	id           revocationID
	signed       *protocol.Signed
	signer       *Standing
	peer, invite string
	atMillis     int64
	// stays holds the names of seats or, if the revocation is seatless, of peers.
	stays map[string]bool
	// seatless marks a revocation of the first release.
	seatless bool
}

func (s Swarm) openRevocation(signed *protocol.Signed) (*revocation, error) {
	m := new(protocol.Revocation)
	if err := forRevocation.open(signed, m, m.GetAdmin); err != nil {
		return nil, fmt.Errorf("a revocation is not genuine: %w", err)
	}
	signer, err := s.Verify(m.Admin, m.Pass)
	if err != nil || signer.Access != Admin || m.Swarm != s.Name {
		return nil, errors.New("a revocation was not signed by an admin of this swarm")
	}
	r := &revocation{
		id: identify(signed), signed: signed, signer: signer, peer: m.Peer, invite: m.Invite, atMillis: m.AtMillis,
		stays: map[string]bool{}, seatless: len(m.Seats) == 0,
	}
	names := m.Seats
	if r.seatless {
		names = m.Spared
	}
	for _, name := range names {
		r.stays[string(name)] = true
	}
	return r, nil
}

func (r *revocation) size() int { return len(r.signed.Body) + len(r.signed.Signature) }

func (r *revocation) shutsOut(s *Standing) bool {
	return r.peer == s.Peer || r.voids(s, map[*Standing]bool{})
}

// closes reports whether the invite that a peer came by admits nobody else.
func (r *revocation) closes(s *Standing) bool {
	return s.Invite == r.invite || s.issuer.Peer == r.peer
}

// voids reports whether a standing may rest on something done after the revocation.
func (r *revocation) voids(s *Standing, judged map[*Standing]bool) bool {
	if void, seen := judged[s]; seen || s.admitter == nil {
		return void
	}
	void := (r.doubts(s) || r.voids(s.issuer, judged) || r.voids(s.admitter, judged)) && !r.spares(s)
	judged[s] = void
	return void
}

// doubts judges one grant. Its date is believed only if the revoked peer had no hand in it.
func (r *revocation) doubts(s *Standing) bool {
	return s.admitter.Peer == r.peer || s.issuer.Peer == r.peer && !r.seatless || r.closes(s) && s.admittedMillis >= r.atMillis
}

func (r *revocation) spares(s *Standing) bool {
	if !r.seatless {
		return r.stays[s.name()]
	}
	promoted := s.Access == Admin && s.issuer.Peer == r.peer && s.admittedMillis >= r.atMillis
	return r.stays[nameOf(s.Peer)] && !promoted
}
