package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

func metric(t *testing.T, n *Node, name string) int {
	_, metrics := callWithoutToken(t, http.MethodGet, n.URL+"/metrics")
	found := regexp.MustCompile(`\n` + name + ` (\d+)`).FindStringSubmatch(metrics)
	if found == nil {
		t.Fatalf("no %s in:\n%s", name, metrics)
	}
	count, _ := strconv.Atoi(found[1])
	return count
}

// A stream keeps goroutines at the node that serves it, so a leak of either kind shows in their number.
func TestLargeNumbersOfAbandonedRequestsLeakNothing(t *testing.T) {
	OnlyIfLarge(t, "test-large")
	const rounds, pooled = 300, 100
	nodes := Swarm(t, 4, "--bucket", "2000")
	nodes[0].Put(numberedTriples(40_000))
	nodes[0].Settle(len(nodes))
	before := make([]int, len(nodes))
	for i, n := range nodes {
		before[i] = metric(t, n, "go_goroutines")
	}
	for round := range rounds {
		abandonRequests(t, nodes[0])
		nodes[0].Put(fmt.Sprintf("<x:s> <x:p> %d .", round))
		Run(t, "get", "--bootstrap", nodes[0].Addr, "--limit", "1", "<x:s>", "_", "_").Want(0)
	}
	for i, n := range nodes {
		Eventually(t, func() bool { return metric(t, n, "go_goroutines") < before[i]+pooled }, func() string {
			return fmt.Sprintf("node %d has %d goroutines, and had %d", i, metric(t, n, "go_goroutines"), before[i])
		})
		t.Logf("node %d: from %d to %d goroutines", i, before[i], metric(t, n, "go_goroutines"))
	}
}

// abandonRequests hangs up on a get, a query and a subscription once each has begun to answer.
func abandonRequests(t *testing.T, n *Node) {
	c := client.New(n.URL, "")
	defer c.Close()
	all, err := c.Get(t.Context(), client.Selection{}, false)
	if err != nil {
		t.Fatal(err)
	}
	all.Close()
	joined, err := c.Query(t.Context(), client.Operation{Text: "SELECT * { ?s ?p ?o . ?t ?p ?o }"}, "text/csv", false)
	if err != nil {
		t.Fatal(err)
	}
	joined.Close()
	feed, err := c.Subscribe(t.Context(), "", source.Interest{})
	if err != nil {
		t.Fatal(err)
	}
	feed.Close()
}
