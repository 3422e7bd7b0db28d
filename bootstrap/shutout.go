package bootstrap

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/protocol"
)

const shutOutNotice = "this node is shut out of its swarm"

// ShutOut says why the members refuse this node, if it is revoked, and is otherwise empty.
func (n *Network) ShutOut() string {
	if n.warden == nil {
		return ""
	}
	if err := n.warden.ledger.Check(n.warden.own); err != nil {
		return shutOutNotice + ": " + err.Error()
	}
	// A refusal without a proof is believed only while no other member is linked.
	alive := func(s *protocol.Sighting) bool { return s.Alive }
	if reason := n.shutOut.Load(); reason != nil && !slices.ContainsFunc(serving(n.members), alive) {
		return shutOutNotice + ": " + *reason
	}
	return ""
}

// refusal answers a peer that is not admitted. One that is revoked is given the proof.
func refusal(cause error) *protocol.Hello {
	answer := &protocol.Hello{Refusal: cause.Error()}
	if ban := banIn(cause); ban != nil {
		answer.Revocations = &protocol.Revocations{All: []*protocol.Signed{ban.Proof}}
	}
	return answer
}

// hearRefusal finds out by which revocation a member refuses this node.
func (n *Network) hearRefusal(by peer.ID, answer *protocol.Hello) {
	w, reason := n.warden, answer.Refusal
	if w == nil || !admit.IsRevocation(reason) || !n.members.Role(by.String()).Serves() {
		return
	}
	first := n.shutOut.Swap(&reason) == nil
	if w.ledger.Check(w.own) != nil {
		return
	}
	if err := n.learnRevocations(answer.Revocations.GetAll()); err != nil {
		n.log.Warn("a revocation was not kept", "sent_by", by, "cause", err)
	}
	if first && w.ledger.Check(w.own) == nil {
		n.log.Warn("a member refuses this node as revoked, and shows no revocation that counts", "peer", by, "cause", reason)
	}
}

// logOwnBan says when this node is shut out, and when it no longer is. The caller holds applying.
func (n *Network) logOwnBan() {
	w := n.warden
	ban := banIn(w.ledger.Check(w.own))
	switch {
	case ban != nil && !w.banned:
		n.log.Error(shutOutNotice, "revoked_by", ban.Signer, "cause", ban.Error())
	case ban == nil && w.banned:
		n.log.Info("the revocation that shut this node out no longer counts")
	}
	w.banned = ban != nil
}
