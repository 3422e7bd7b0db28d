package e2e

import (
	"context"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/triplemesh/triplemesh/bootstrap"
	"github.com/triplemesh/triplemesh/dht"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/subscribetest"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/internal/swarm/shelf"
)

// TestLongSubscriptionCampaign ends with six nodes. A seventh member, which
// stores nothing, moves bounds far more often than a balancer would.
func TestLongSubscriptionCampaign(t *testing.T) {
	OnlyIfLarge(t, "test-subscriptions")
	faults := slices.Concat(slices.Repeat([]string{"kill", "join", "restart"}, 3), slices.Repeat([]string{"kill", "restart"}, 4))
	moves := 0
	runCampaign(t, 10_000, faults, func(addr string, stop <-chan struct{}) {
		err := asClient(t.Context(), addr, func(ctx context.Context, m *swarm.Member) {
			for {
				select {
				case <-stop:
					return
				case <-time.After(time.Second):
					if subscribetest.MoveBound(ctx, m.Shards) {
						moves++
					}
				}
			}
		})
		if err != nil {
			t.Error(err)
		}
	})
	t.Logf("%d bounds were moved", moves)
	if moves < 5 {
		t.Fail()
	}
}

func asClient(ctx context.Context, addr string, use func(context.Context, *swarm.Member)) error {
	logger, runtime := slog.New(slog.DiscardHandler), &run.System{}
	stores := shelf.New(store.Options{FS: vfs.NewMem(), Incarnation: 1, Logger: logger})
	disk, err := stores.OpenStore()
	if err != nil {
		return err
	}
	life, end := context.WithCancel(ctx)
	defer func() { end(); runtime.Wait(); _ = disk.Close() }()
	network, err := bootstrap.Start(ctx, bootstrap.Config{
		Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Bootstrap: []string{addr}, Role: member.Client,
		Incarnation: disk.Incarnation(), Validator: dht.Validator{},
	})
	if err != nil {
		return err
	}
	defer func() { end(); _ = network.Close() }()
	m, err := swarm.Open(life, swarm.Config{
		Peer: network.ID(), Settings: network.Settings(), Runtime: runtime, Transport: network.RPC(),
		Roster: network.Members(), Records: network.Records(), Hints: network.Hints(), Store: disk, Logger: logger,
		Levels: network.Members(), Ephemeral: true, Shelf: stores,
	})
	if err == nil {
		use(life, m)
	}
	return err
}
