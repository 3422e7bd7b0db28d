package e2e

import (
	"net"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestNodesThatAreStartedAlikeFormOneSwarm(t *testing.T) {
	const token = "0123456789abcdef0123456789abcdef"
	names, addresses := []string{"second", "first"}, []string{}
	for range names {
		listener, err := net.Listen("tcp", OwnLoopback()+":0")
		if err != nil {
			t.Fatal(err)
		}
		addresses = append(addresses, listener.Addr().String())
		_ = listener.Close()
	}
	flagsOf := func(i int) []string {
		return []string{
			"--listen", "/ip4/127.0.0.1/tcp/0", "--api", addresses[i], "--name", names[i],
			"--own-token", token, "--founder", "first", "--join", "http://" + strings.Join(addresses, ",http://"),
		}
	}
	second, first := &Node{Dir: t.TempDir(), t: t}, &Node{Dir: t.TempDir(), t: t}
	second.Process = second.Start("node", flagsOf(0)...)
	second.Await("waiting for a node that can invite this one")
	first.Restart(flagsOf(1)...)
	second.awaitReady()
	second.Put(`<urn:s> <urn:p> "o" .`)
	first.Settle(2)
	Run(t, "get", "--count", "--api", first.URL, "--token", token).WantLines("1")

	// A founder that has lost its folder joins the swarm that is there.
	first.Kill()
	if err := os.RemoveAll(first.Dir); err != nil {
		t.Fatal(err)
	}
	wrong := slices.Replace(flagsOf(1), 7, 8, strings.ToUpper(token))
	first.Run("node", wrong...).Want(1, "--join http://"+addresses[0], "token")
	first.Restart(flagsOf(1)...)
	if members := second.Status().Members; len(members) != 3 {
		t.Errorf("the second node knows these members: %+v", members)
	}

	first.Run("node", "--own-token", "short").Want(2, "at least 24")
	first.Run("node", "--join", second.URL).Want(2, "--own-token")
}
