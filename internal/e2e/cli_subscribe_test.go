package e2e

import (
	"os"
	"strings"
	"testing"
)

func TestSubscribePrintsPatchRows(t *testing.T) {
	nodes := Swarm(t, 3)
	watch := nodes[1].Start("subscribe", "_", "http://e/p", "_", "--limit", "3")
	watch.Await("subscribed ")
	nodes[0].Run("put", "http://e/s", "http://e/other", "1").Want(0)
	nodes[0].Run("put", "http://e/s", "http://e/p", `"a"`).Want(0)
	nodes[0].Run("put", "http://e/s", "http://e/p", `"b"`, "http://e/g").Want(0)
	nodes[0].Run("delete", "_", "_", `"a"`).Want(0)

	want := `A <http://e/s> <http://e/p> "a" .
A <http://e/s> <http://e/p> "b" <http://e/g> .
D <http://e/s> <http://e/p> "a" .
`
	if got := watch.Wait().Want(0).Stdout; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	listed := func() string { return nodes[1].Run("subscriptions").Want(0).Stdout }
	Eventually(t, func() bool { return listed() == "" }, listed)
}

func TestNamedSubscriptionResumesAfterWhatWasPrinted(t *testing.T) {
	nodes := Swarm(t, 3)
	subscribe := func(n *Node, flags ...string) *Process {
		return n.Start("subscribe", append([]string{"_", "http://example.org/number", "_", "--name", "numbers", "--json"}, flags...)...)
	}
	subscribe(nodes[0], "--limit", "0").Wait().Want(0, "subscribed numbers\n")
	wantContains(t, nodes[2].Run("subscriptions").Want(0).Stdout, "numbers", "_ <http://example.org/number> _ _")
	nodes[0].Run("subscribe", "_", "a", "_", "--name", "numbers").Want(1)

	nodes[0].Put(numberedTriples(5))
	first := subscribe(nodes[1], "--limit", "2").Wait().Want(0).Stdout
	rest := subscribe(nodes[2], "--limit", "3").Wait().Want(0).Stdout
	wantContains(t, first, `{"seq":1,"op":"add","graph":null,"quads":["<http://example.org/subject/`, `"seq":2`)
	wantContains(t, rest, `"seq":3`, `"seq":4`, `"seq":5`)
	for line := range strings.Lines(strings.ReplaceAll(numberedTriples(5), `"`, `\"`)) {
		wantContains(t, first+rest, strings.TrimSpace(line))
	}

	nodes[1].Run("unsubscribe", "numbers").Want(0)
	nodes[1].Run("unsubscribe", "numbers").Want(1, "no such subscription")
}

func TestSubscriberWhoseNodeDies(t *testing.T) {
	n := Found(t)
	named := n.Start("subscribe", "_", "_", "_", "--name", "all")
	unnamed := n.Start("subscribe", "_", "_", "_")
	named.Await("subscribed all")
	unnamed.Await("subscribed ")
	n.Run("put", "http://e/s", "http://e/p", `"before"`).Want(0)
	named.Await("before")

	n.Kill()
	unnamed.Wait().Want(3, "--name")
	n.Restart()
	n.Run("put", "http://e/s", "http://e/p", `"after"`).Want(0)
	named.Await("after")
	named.Signal(os.Interrupt)
	named.Wait().WantLines(`A <http://e/s> <http://e/p> "before" .`, `A <http://e/s> <http://e/p> "after" .`).Want(0, "reconnecting")
}
