package node_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestCloseLeavesNoGoroutine(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	loopback := []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"}
	dirs := []string{t.TempDir(), t.TempDir(), ""}
	for range 2 { // the second time, the nodes return to their folders
		var nodes []*node.Node
		var members []string
		for _, dir := range dirs {
			n, err := node.Open(t.Context(), node.Config{DataDir: dir, Open: true, Listen: loopback, Bootstrap: members})
			must(err)
			nodes, members = append(nodes, n), append(members, n.Addrs()...)
		}
		for _, n := range nodes {
			must(n.Put(t.Context(), rdf.Quad{S: rdf.IRI("x:s"), P: rdf.IRI("x:p"), O: rdf.Literal("o")}))
			if count, err := n.Count(t.Context(), rdf.Pattern{}); count != 1 || err != nil {
				t.Errorf("counted %d quads (%v)", count, err)
			}
		}
		for _, n := range nodes {
			must(n.Close())
		}
	}
}
