package admit

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxGrants bounds a pass, which has a grant for each admin and admitter between its bearer and the founder.
const maxGrants = 64

// ErrNoPass is the refusal of a stranger.
var ErrNoPass = errors.New("the swarm is private: ask an admin for a token (triplemesh invite), and give it as --invite; " +
	"only a swarm founded with --open can be joined by its address alone")

// Standing is what a genuine pass says of its bearer. It never changes.
type Standing struct {
	Seat

	rights           rights.Rights
	admittedMillis   int64
	issuer, admitter *Standing // nil for the founder
}

// RestsOn reports whether a peer has signed any part of the pass.
func (s *Standing) RestsOn(peer string) bool {
	return (&revocation{peer: peer}).voids(s, map[*Standing]bool{})
}

// Verify checks the signatures of a peer's pass. Whether it still holds is for a Ledger to say.
func (s Swarm) Verify(peer string, pass *protocol.Pass) (*Standing, error) {
	if len(pass.GetGrants()) > maxGrants {
		return nil, fmt.Errorf("the pass leads through more than %d members; use an invite from an admin nearer to the founder", maxGrants)
	}
	known := []*Standing{{Seat: Seat{Peer: s.Founder, Access: Admin}, rights: rights.Full}}
	for _, signed := range pass.GetGrants() {
		standing, err := s.verifyGrant(signed, known)
		if err != nil {
			return nil, err
		}
		known = append(known, standing)
	}
	if bearer := known[len(known)-1]; bearer.Peer == peer {
		return bearer, nil
	}
	return nil, ErrNoPass
}

func (s Swarm) verifyGrant(signed *protocol.Signed, known []*Standing) (*Standing, error) {
	grant := new(protocol.Grant)
	if err := forGrant.open(signed, grant, grant.GetAdmitter); err != nil {
		return nil, fmt.Errorf("the pass is not genuine: %w", err)
	}
	invite, err := openInvite(grant.Invite)
	if err != nil {
		return nil, err
	}
	standing := &Standing{Seat: Seat{grant.Peer, Access(invite.Access), idOf(invite)}, rights: termsOf(invite).Rights, admittedMillis: grant.AdmittedMillis}
	for _, earlier := range known {
		if earlier.Peer == invite.Issuer && earlier.Access == Admin {
			standing.issuer = earlier
		}
		if earlier.Peer == grant.Admitter && earlier.Access.Writes() {
			standing.admitter = earlier
		}
	}
	switch {
	case Swarm{invite.Swarm, invite.Founder} != s:
		return nil, errors.New("the invite is for another swarm")
	case standing.issuer == nil:
		return nil, errors.New("the invite was not signed by an admin")
	case !ed25519.Verify(invite.Key, forBinding.of([]byte(grant.Peer)), grant.Binding):
		return nil, errors.New("the invite is bound to another peer")
	case standing.admitter == nil:
		return nil, errors.New("only a member or an admin can admit a peer; give the address of one with --bootstrap")
	case grant.AdmittedMillis > invite.ExpiresMillis:
		return nil, fmt.Errorf("the invite expired at %s; ask an admin for a new one",
			time.UnixMilli(invite.ExpiresMillis).UTC().Format(time.RFC3339))
	}
	return standing, nil
}

// Countersign answers an application with a pass that has been verified.
func (s Swarm) Countersign(admitter Identity, peer string, application *protocol.Application, now time.Time) (*protocol.Pass, *Standing, error) {
	grant, err := forGrant.sign(admitter.Key, &protocol.Grant{
		Invite: application.Invite, Peer: peer, Binding: application.Binding, Admitter: admitter.Peer, AdmittedMillis: now.UnixMilli(),
	})
	if err != nil {
		return nil, nil, err
	}
	pass := &protocol.Pass{Grants: slices.Clone(admitter.Pass.GetGrants())}
	for _, each := range application.Issuer.GetGrants() {
		shared := func(other *protocol.Signed) bool { return bytes.Equal(other.Body, each.Body) }
		if !slices.ContainsFunc(admitter.Pass.GetGrants(), shared) {
			pass.Grants = append(pass.Grants, each)
		}
	}
	pass.Grants = append(pass.Grants, grant)
	standing, err := s.Verify(peer, pass)
	if err != nil {
		return nil, nil, err
	}
	return pass, standing, nil
}
