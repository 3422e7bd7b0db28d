package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const revokedNotice = "an admin has revoked this peer"

func (n *Node) admit(role string, flags ...string) *Node {
	n.t.Helper()
	return StartNode(n.t, n.t.TempDir(), append(flags, "--invite", n.invite("--role", role))...)
}

func (n *Node) wantRefusedAsRevoked(other *Node) {
	n.t.Helper()
	n.Await("shut out of its swarm")
	n.Run("revoke", other.PeerID).Want(1, "nothing was changed", revokedNotice)
	n.Run("invite", "--role", "admin").Want(1, "nothing was changed", revokedNotice)
}

// wantSwarmOf waits until each of the nodes lists just these, and has it write.
func wantSwarmOf(t *testing.T, nodes ...*Node) {
	t.Helper()
	for _, n := range nodes {
		Eventually(t, func() bool { return len(n.Settle(len(nodes)).Members) == len(nodes) }, n.Stderr)
		n.Run("put", "urn:s", "urn:p", "1").Want(0)
	}
}

func TestRevokedAdminCannotRevokeThroughAMemberThatWasAway(t *testing.T) {
	a := StartNode(t, t.TempDir())
	b, c, d := a.admit("admin"), a.admit("member"), a.admit("member")
	a.Settle(4)
	c.Stop()
	a.Run("revoke", b.PeerID).Want(0, "revoked the peer", c.PeerID)
	b.wantRefusedAsRevoked(a)

	a.Stop()
	d.Stop()
	c.Restart()
	Eventually(t, func() bool { return strings.Contains(c.Stderr(), "revocations have changed") }, c.Stderr)
	a.Restart()
	d.Restart()
	wantSwarmOf(t, a, c, d)
}

func TestRevokedAdminCannotPromoteAReader(t *testing.T) {
	a := StartNode(t, t.TempDir())
	b, reader := a.admit("admin", "--role", "client"), a.admit("reader")
	b.Stop()
	a.Run("revoke", b.PeerID).Want(0)
	a.Stop()
	reader.Stop()

	// While it hears from nobody, it signs an invite and a pass for the reader's key.
	b.Restart()
	key, err := os.ReadFile(filepath.Join(reader.Dir, "identity.key"))
	if err != nil {
		t.Fatal(err)
	}
	dir := filepath.Dir(writeFile(t, t.TempDir(), "identity.key", string(key)))
	promoted := StartNode(t, dir, "--role", "client", "--invite", b.invite("--role", "admin"), "--bootstrap", b.Addr)
	promoted.Stop()

	a.Restart()
	b.wantRefusedAsRevoked(a)
	promoted.Start("node", "--bootstrap", a.Addr).Wait().Want(1, "revoked")
	reader.Restart()
	reader.Run("put", "urn:s", "urn:p", "1").Want(1, "reader")
	if reader.Count() != 0 {
		t.Error("the reader has written")
	}
}

func TestOfTwoAdminsWhoRevokeEachOtherOneWins(t *testing.T) {
	a := StartNode(t, t.TempDir())
	b, c := a.admit("admin"), a.admit("member")
	a.Settle(3)
	byA, byB := a.Start("revoke", b.PeerID), b.Start("revoke", a.PeerID)
	results := map[*Node]Result{a: byA.Wait(), b: byB.Wait()}
	isOut := func(n *Node) bool { return n.Run("invite").Exit != 0 }
	Eventually(t, func() bool { return isOut(a) || isOut(b) }, c.Stderr)
	winner, loser := a, b
	if isOut(a) {
		winner, loser = b, a
	}
	if results[loser].Exit == 0 || results[winner].Exit != 0 {
		t.Errorf("the winner was told %v, and the loser %v", results[winner], results[loser])
	}
	loser.wantRefusedAsRevoked(winner)
	wantSwarmOf(t, winner, c)
	winner.invite()
}

func TestOnlyTheSideWithTheRecordsRevokesAnAdmin(t *testing.T) {
	a := StartNode(t, t.TempDir())
	b, c := a.admit("admin"), a.admit("member")
	a.Settle(3)
	b.Stop()
	c.Stop()
	a.Run("revoke", b.PeerID).Want(3, "nothing was revoked", "triplemesh recover")
	a.Stop()
	b.Restart()
	c.Restart()
	b.Run("revoke", a.PeerID).Want(0, "revoked the peer")
	a.Restart()
	a.wantRefusedAsRevoked(b)
	wantSwarmOf(t, b, c)
}

func TestOrderOfRevocationsOutlivesTheRecords(t *testing.T) {
	a := StartNode(t, t.TempDir(), "--replicas", "1")
	c, witness := a.admit("admin", "--role", "bootstrap"), a.admit("member", "--role", "bootstrap")
	b := a.admit("admin", "--role", "client")
	a.Settle(4)
	b.Stop()
	c.Stop()
	a.Run("revoke", b.PeerID).Want(0)
	Eventually(t, func() bool { return strings.Contains(witness.Stderr(), "ordered=1") }, witness.Stderr)

	// The only copy of the register goes with its holder, and an admin that was away starts anew.
	a.Kill()
	c.Restart("--role", "storage")
	c.Run("revoke", a.PeerID).Want(3, "nothing was revoked")
	c.Run("recover", "--force").Want(0)
	c.Run("revoke", a.PeerID).Want(0)
	b.Restart()
	b.wantRefusedAsRevoked(c)
	wantSwarmOf(t, c, witness)
}

func TestAdminWithoutAFolderLeavesOneWithAFolder(t *testing.T) {
	a := StartNode(t, t.TempDir())
	token := a.invite("--role", "admin")
	Run(t, "revoke", "--invite", token, a.PeerID).Want(1, "nothing was revoked", "no lasting admin")
	b := a.admit("admin", "--role", "bootstrap")
	Run(t, "revoke", "--invite", token, b.PeerID).Want(0, "revoked the peer")
	b.wantRefusedAsRevoked(a)
	a.invite()
}
