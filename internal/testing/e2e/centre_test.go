package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// scatteredTriple has a random subject, predicate and object.
func scatteredTriple(random *rand.Rand) string {
	return fmt.Sprintf(`<x:s%08x> <x:p%08x> "%08x" .`, random.Uint32(), random.Uint32(), random.Uint32())
}

func scatteredTriples(random *rand.Rand, count int) (triples []string) {
	for range count {
		triples = append(triples, scatteredTriple(random))
	}
	return triples
}

func (n *Node) postTriple(t *testing.T, triple string, statuses ...int) (status int, text string, err error) {
	status, _, text, err = n.exchange(t, http.MethodPost, api.PathQuads, triple, statuses, "Content-Type: application/n-triples")
	return status, text, err
}

func TestLargeSwarmSharesTheCallsOfWrites(t *testing.T) {
	OnlyIfLarge(t, "test-large")
	const size, writes = 32, 1200
	nodes := Swarm(t, size)
	write := func(seed uint64) {
		eightClients(t, nodes, func(client int, _ *Node) (err error) {
			random := rand.New(rand.NewPCG(seed, uint64(client)))
			for i := 0; i < writes/8 && err == nil; i++ {
				_, _, err = nodes[random.IntN(size)].postTriple(t, scatteredTriple(random), http.StatusOK)
			}
			return err
		})
	}
	// The first round starts from an empty swarm.
	for round := range uint64(2) {
		served, total := make([]int, size), 0
		for i, n := range nodes {
			served[i] = -metric(t, n, "triplemesh_calls_served_total")
		}
		write(round)
		for i, n := range nodes {
			served[i] += metric(t, n, "triplemesh_calls_served_total")
			total += served[i]
		}
		busiest := float64(slices.Max(served)*size) / float64(total)
		t.Logf("%.1f calls a write; the busiest node serves %.2f times the mean", float64(total)/writes, busiest)
		if busiest > 2 {
			t.Errorf("the nodes served %v calls", served)
		}
		nodes[0].Settle(size)
	}
}

// With one copy of each shard, a kill takes all the holders of just that node's shards.
func TestLargeSwarmGoesOnWithoutAnyOneShard(t *testing.T) {
	OnlyIfLarge(t, "test-large")
	const size, tries = 12, 24
	nodes := Swarm(t, size, "--replicas", "1", "--bucket", "200")
	random := rand.New(rand.NewPCG(1, 2))
	stored := scatteredTriples(random, 5000)
	nodes[0].Put(strings.Join(stored, "\n"))
	nodes[0].Settle(size)
	var tried []string
	for _, lost := range nodes[0].Status("--shards").Shards {
		if slices.Contains(tried, lost.Ordering) {
			continue
		}
		tried = append(tried, lost.Ordering)
		at := slices.IndexFunc(nodes, func(n *Node) bool { return n.PeerID == lost.Holders[0] })
		victim, asked := nodes[at], nodes[(at+1)%size]
		victim.Kill()
		puts, reads := make([]int, tries), make([]int, tries)
		triples := scatteredTriples(random, tries)
		eightClients(t, nodes, func(client int, _ *Node) (err error) {
			for i := client; i < tries && err == nil; i += 8 {
				puts[i], _, err = asked.postTriple(t, triples[i], http.StatusOK, http.StatusServiceUnavailable)
				if err == nil {
					query := url.Values{"query": {"DESCRIBE " + strings.Fields(stored[i])[0]}}
					reads[i], _, _, err = asked.exchange(t, http.MethodGet, api.PathSPARQL+"?"+query.Encode(), "", []int{http.StatusOK, http.StatusServiceUnavailable})
				}
			}
			return err
		})
		expectMostServed(t, lost, "puts", puts, tries/4)
		expectMostServed(t, lost, "reads", reads, tries/3)
		victim.Restart()
		asked.Settle(size)
	}
}

// A read needs one shard and a put five. The lost node has a twelfth of all the entries, which may be a third of one index.
func expectMostServed(t *testing.T, lost status.Shard, what string, statuses []int, least int) {
	served := len(slices.DeleteFunc(slices.Clone(statuses), func(status int) bool { return status != http.StatusOK }))
	t.Logf("without the holder of a shard of %s, %d of %d %s were served", lost.Ordering, served, len(statuses), what)
	if served < least {
		t.Errorf("that is fewer than %d", least)
	}
}
