//go:build unix

package e2e

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

func TestWritesThatWereHandedOverOutliveTheirHost(t *testing.T) {
	for name, fault := range map[string]func(*Process){"killed": (*Process).Kill, "frozen": (*Process).freeze} {
		t.Run(name, func(t *testing.T) {
			nodes := Swarm(t, 4)
			slices.SortFunc(nodes, func(a, b *Node) int { return strings.Compare(a.PeerID, b.PeerID) })
			host, guests := nodes[0], nodes[1:]
			b := newBench(t, guests, source.MatchEvent)
			var struck atomic.Bool
			var writers sync.WaitGroup
			for _, guest := range guests {
				writers.Go(func() {
					for after := 0; after < 20 && t.Context().Err() == nil; {
						b.publish(guest.URL, 1, time.Now())
						if struck.Load() {
							after++
						}
					}
				})
			}
			t.Cleanup(writers.Wait)
			Eventually(t, func() bool {
				return !slices.ContainsFunc(guests, func(n *Node) bool { return metric(t, n, "triplemesh_handed_over_total") == 0 })
			}, func() string { return "a node handed nothing over" })
			fault(host.Process)
			struck.Store(true)
			writers.Wait()
			t.Logf("the longest of %d events took %v", b.events.Load(), slices.Max(b.drain()))
			if stored := guests[0].Count(); stored != 5*int(b.events.Load()) {
				t.Errorf("%d events left %d quads", b.events.Load(), stored)
			}
			host.Kill()
		})
	}
}
