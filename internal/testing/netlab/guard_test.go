package netlab

import (
	"encoding/json"
	"fmt"
	"os"
	"testing"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
)

// visitEnv makes a test the visitor of a node, and holds the visit as JSON.
const visitEnv = "NETLAB_VISIT"

// visit is what a visitor is given: a node's address, a token, and the folders of stopped nodes.
type visit struct {
	Addr, Expired           string
	Member, Reader, Revoked string
}

// The visitor is this test again, run on another machine, where it speaks libp2p without the node's code.
func TestEveryProtocolIsGuarded(t *testing.T) {
	if encoded := os.Getenv(visitEnv); encoded != "" {
		var v visit
		check(t, json.Unmarshal([]byte(encoded), &v))
		v.pay(t)
		return
	}
	t.Parallel()
	l := newLab(t)
	hub, away := l.server().start(), l.server()
	hub.run("put", "urn:s", "urn:p", "1")
	joined := func(role string) *node {
		n := away.start("--role", "client", "--invite", hub.run("invite", "--role", role))
		n.stop()
		return n
	}
	revoked := joined("member")
	hub.run("revoke", revoked.id)
	encoded, err := json.Marshal(visit{
		Addr: fmt.Sprintf("/ip4/%s/tcp/4747/p2p/%s", hub.ip, hub.id), Expired: hub.run("invite", "--expires", "1ns"),
		Member: joined("member").dir, Reader: joined("reader").dir, Revoked: revoked.dir,
	})
	check(t, err)
	state := func() string {
		poll(t, func() bool { return len(hub.settle(1).Members) == 1 }, func() string { return "a visitor stays a member" })
		return hub.run("dump") + fmt.Sprint(decode[struct{ Shards []any }](hub, "status", "--shards"))
	}
	before, peakBefore := state(), hub.process.PeakMiB()

	// It gives up before the harness does, so that it shows where it waits.
	visitor := away.self("-test.v", fmt.Sprint("-test.timeout=", e2e.Patience*2/3), "-test.run=^"+t.Name()+"$")
	visitor.Env = []string{visitEnv + "=" + string(encoded)}
	t.Log(visitor.Run(t).Want(0).Stdout)

	// The visitor announces over 100 GiB of frames, and offers 800 MiB.
	const mostGrowthMiB = 160
	growth := hub.process.PeakMiB() - peakBefore
	t.Logf("the node's peak memory grew by %d MiB", growth)
	if after := state(); after != before || growth > mostGrowthMiB {
		t.Errorf("the node took %d MiB more, and went from\n%s\nto\n%s", growth, before, after)
	}
}
