package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
)

// Every node puts and deletes at random, while the chain starts and a node dies.
func TestLongSubscriptionChainEqualsAFreshQuery(t *testing.T) {
	OnlyIfLarge(t, "test-subscriptions")
	const writesInAStage = 500
	nodes := Swarm(t, 4)
	var done atomic.Int64
	var stopped atomic.Bool
	var writers sync.WaitGroup
	stop := func() { stopped.Store(true); writers.Wait() }
	defer stop()
	for i, n := range nodes {
		c, random := client.New(n.URL, ""), rand.New(rand.NewPCG(uint64(i), 1))
		writers.Go(func() {
			defer c.Close()
			for !stopped.Load() {
				text := fmt.Sprintf("%s DATA { <x:%d> <x:%c> <x:%d> }", []string{"INSERT", "DELETE"}[random.IntN(2)], random.IntN(4), "pq"[random.IntN(2)], random.IntN(4))
				if _, err := c.Update(t.Context(), client.Operation{Text: text}, func(api.Report) {}); err != nil {
					return // its node is killed
				}
				done.Add(1)
			}
		})
	}
	stage := func() {
		goal := done.Load() + writesInAStage
		Eventually(t, func() bool { return done.Load() >= goal }, func() string { return "the writers have stopped" })
	}

	const query = `SELECT ?a ?b ?c { ?a <x:p> ?b . ?b <x:q> ?c }`
	stage()
	watcher := nodes[1].Start("subscribe", "--query", query, "--match", "chain", "--initial")
	watcher.Await("subscribed ")
	stage()
	nodes[0].Kill()
	stage()
	nodes[0].Restart()
	stop()
	nodes[1].Settle(len(nodes))
	nodes[2].Put("<x:last> <x:p> <x:but> .\n<x:but> <x:q> <x:one> .\n")
	watcher.Await("<x:last>")
	watcher.Signal(os.Interrupt)

	holding, removes := map[string]bool{}, 0
	asRow := strings.NewReplacer(" ?a=", "", " ?b=", "\t", " ?c=", "\t", "\n", "")
	for line := range strings.Lines(watcher.Wait().Want(0).Stdout) {
		row := asRow.Replace(line[1:])
		if holding[row] == (line[0] == 'A') {
			t.Fatalf("%q changes nothing", line)
		}
		holding[row] = true
		if line[0] == 'D' {
			delete(holding, row)
			removes++
		}
	}
	nodes[3].Run("query", "--format", "tsv", query).WantLines(append(slices.Collect(maps.Keys(holding)), "?a\t?b\t?c")...)
	t.Logf("%d writes, %d removes, %d solutions left", done.Load(), removes, len(holding))
	if removes == 0 {
		t.Error("no solution was ever broken")
	}
}
