package balance_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/sim/experiment"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
)

// TestRealMembersSettle runs the balancer on the real shard layer, where gossip is late and proposals meet.
func TestRealMembersSettle(t *testing.T) {
	for _, c := range []struct {
		policy                           string
		nodes, replicas, bucket, triples int
	}{
		{"relative", 8, 3, 10_000, 600},
		{"overall", 5, 1, 200, 900},
		{"relative", 4, 3, 3, 100},
		{"local", 6, 3, 100, 900},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			w := world.New(1, settings(c.policy, c.replicas, c.bucket))
			var leaves, zones []float64
			err := w.Run(func() error {
				for range c.nodes {
					w.Add()
				}
				for quads := range slices.Chunk(skewedQuads(c.triples), c.triples/2) {
					if err := w.Settle(5 * time.Minute); err != nil {
						return err
					}
					if err := w.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
						write := m.Graph("").Write()
						defer write.Abort()
						if err := write.Put(ctx, quads); err != nil {
							return err
						}
						return write.Commit(ctx, nil)
					}); err != nil {
						return err
					}
				}
				err := w.Settle(5 * time.Minute)
				for _, n := range w.Nodes {
					load := n.Member.Load()
					leaves, zones = append(leaves, float64(load.DhtEntries)), append(zones, float64(load.CanEntries))
				}
				return err
			})
			if err != nil {
				t.Fatal(err)
			}

			var stored float64
			for _, entries := range zones {
				stored += entries
			}
			allowed := map[string]float64{"relative": 0.10, "overall": 0.50, "local": 0.50}[c.policy]
			if int(stored) != c.replicas*c.triples || experiment.Deviation(leaves) > 0.10 || experiment.Deviation(zones) > allowed {
				t.Errorf("the nodes hold %v in leaves and %v in zones", leaves, zones)
			}
		})
	}
}
