// Package admit decides who belongs to a private swarm. Invites, passes and
// revocations all lead back by signatures to the founder's key, so any member
// can check them alone. Only the order of revocations takes agreement, through a
// Register. The package does no IO of its own and reads no clock.
// docs/admission.md has the protocol.
package admit

import (
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

// Access is what a pass allows.
type Access string

// A reader only reads. A member also writes, stores, relays and admits. An admin also invites and revokes.
const (
	Reader Access = "reader"
	Member Access = "member"
	Admin  Access = "admin"
)

// Valid reports whether this version knows the access.
func (a Access) Valid() bool { return a == Reader || a.Writes() }

// Writes reports whether the access is that of a member or an admin.
func (a Access) Writes() bool { return a == Member || a == Admin }

// Swarm is the root of trust.
type Swarm struct{ Name, Founder string }

// Identity is a peer with its key and its pass.
type Identity struct {
	Peer string
	Key  crypto.PrivKey
	Pass *protocol.Pass
}

// purpose goes before what is signed, so that no signature serves for another kind of message.
type purpose string

const (
	forInvite     purpose = "triplemesh invite 1\x00"
	forBinding    purpose = "triplemesh binding 1\x00"
	forGrant      purpose = "triplemesh grant 1\x00"
	forRevocation purpose = "triplemesh revocation 1\x00"
)

var errForged = errors.New("a signature does not match")

func (p purpose) of(body []byte) []byte { return append([]byte(p), body...) }

func (p purpose) sign(key crypto.PrivKey, message proto.Message) (*protocol.Signed, error) {
	body, err := proto.Marshal(message)
	if err != nil {
		return nil, err
	}
	signature, err := key.Sign(p.of(body))
	return &protocol.Signed{Body: body, Signature: signature}, err
}

// open decodes a message, and checks that it was signed by the peer that signer then names.
func (p purpose) open(signed *protocol.Signed, message proto.Message, signer func() string) error {
	if err := proto.Unmarshal(signed.GetBody(), message); err != nil {
		return fmt.Errorf("it is malformed: %w", err)
	}
	id, err := peer.Decode(signer())
	if err != nil {
		return errors.New("it names no signer")
	}
	key, err := id.ExtractPublicKey()
	if err != nil || key.Type() != crypto.Ed25519 {
		return errors.New("its signer has no Ed25519 key")
	}
	if good, err := key.Verify(p.of(signed.Body), signed.Signature); err != nil || !good {
		return errForged
	}
	return nil
}
