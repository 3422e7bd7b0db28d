package e2e

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
)

// Either kind of node may lead a run, since the first in the roster does, and their IDs are random.
func TestReasoningBesideANodeOfTheRelease(t *testing.T) {
	old := startToUpgrade(t, Release(t), "--open")
	upgraded := startToUpgrade(t, "", "--bootstrap", old.Addr)
	upgraded.Settle(2)
	_, _, quads := rulestest.Case(1)
	for _, stored := range []int{len(quads) / 2, len(quads)} {
		putQuads(upgraded, quads[:stored])
		closeData(t, upgraded, "--rules", "owl")
		wantClosure(t, upgraded, rulestest.Naive(rulestest.Named(t, "owl"), rulestest.TriplesOf(quads[:stored])))
	}
	upgraded.Run("reason", "--follow").Want(1, "needs level 2")

	old.Stop()
	old.Program = ""
	old.Restart()
	Eventually(t, func() bool { return upgraded.Run("reason", "--follow").Exit == 0 }, func() string { return "following is still refused" })
	q := quads[0]
	old.Run("delete", q.S.String(), q.P.String(), q.O.String()).WantLines("deleted 1 quad")
	old.Run("get", "--catch-up", "--count").Want(0)
	wantClosure(t, old, rulestest.Naive(rulestest.Named(t, "owl"), rulestest.TriplesOf(quads[1:])))
}
