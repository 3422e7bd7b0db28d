package balance_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

func shardsIn(s story.Story, space byte) (found []shard.Holding) {
	s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) (err error) {
		found, err = m.Shards.Survey(ctx, keyspace.Keys(space))
		return err
	}))
	return found
}

func change(s story.Story, name, value string) {
	s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
		_, err := m.ChangeSetting(ctx, name, value)
		return err
	}))
}

func TestLogAndHistorySplitUnderWrites(t *testing.T) {
	story.Tell(t, 1, 3, 1, func(s story.Story) {
		change(s, "history", "1d")
		quads := story.Quads(40)
		for i := range quads {
			if i%8 == 4 {
				s.Add()
			}
			s.Change(s.Nodes[i%3], quads[i:i+1], nil)
			s.Script.Sleep(100 * time.Millisecond)
		}
		s.Settled()
		for _, space := range []byte{keyspace.Log, keyspace.History} {
			s.Expect(len(shardsIn(s, space)) == 16, "8 members have %d shards in space %c", len(shardsIn(s, space)), space)
		}
		commits := 0
		s.Must(s.Nodes[7].Do(func(ctx context.Context, m *swarm.Member) error {
			past, err := m.Past(ctx)
			if err != nil {
				return err
			}
			return past.Log(ctx, rdf.Pattern{}, "", history.NoLimit, func(history.Commit) error { commits++; return nil })
		}))
		s.Expect(commits == len(quads), "the history has %d commits of %d", commits, len(quads))
		s.ExpectContents(s.Nodes[6], quads)
	})
}

func TestBoundOverManyZonesMovesBetweenDistantMembers(t *testing.T) {
	story.Tell(t, 1, 4, 3, func(s story.Story) {
		change(s, "bucket", "2")
		quads := story.Quads(600)
		s.Change(s.Nodes[0], quads, nil)
		change(s, "bucket", "3")
		s.Settled()
		change(s, "balance", "off")
		// One vote after another would take so long that the first zones gave up.
		s.Distance = 50 * time.Millisecond
		before := shardsIn(s, keyspace.CAN)
		cut := before[0].Shard.Region.Cuts[0]
		bound := append(slices.Clone(cut.Bound), 'x')
		s.Must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			_, err := m.Shards.Call(ctx, s.Nodes[1].Name, &protocol.Request{Op: &protocol.Request_Route{Route: offerOf(cut, bound)}})
			return err
		}))
		s.Script.Sleep(5 * time.Second)
		after := shardsIn(s, keyspace.CAN)
		s.Expect(len(before) > 16 && slices.Equal(after[0].Shard.Region.Cuts[0].Bound, bound), "the bound over %d zones has not moved", len(before))
		s.Distance = 0
		s.ExpectContents(s.Nodes[2], quads)
	})
}

func TestReadsPreferHoldersAtTheirOwnSite(t *testing.T) {
	story.Tell(t, 1, 6, 3, func(s story.Story) {
		for i, n := range s.Nodes {
			n.Site = fmt.Sprint("site", i%3)
		}
		quads := story.Quads(200)
		s.Change(s.Nodes[0], quads, nil)
		s.Settled()
		s.Script.Sleep(3 * time.Second)
		reads := func() (bySite map[string]uint64) {
			bySite = map[string]uint64{}
			for _, n := range s.Nodes {
				for _, h := range n.Member.Shards.Holdings() {
					if keyspace.HoldsQuads(shard.Space(h.Shard)) {
						bySite[n.Site] += h.Reads
					}
				}
			}
			return bySite
		}
		before := reads()
		s.Must(s.Nodes[1].Do(func(ctx context.Context, m *swarm.Member) error {
			_, err := story.ReadAll(ctx, m.Graph(""))
			return err
		}))
		for site, after := range reads() {
			s.Expect((after > before[site]) == (site == "site1"), "%s has served %d reads for a node at site1", site, after-before[site])
		}
	})
}

func TestFallbackIsCountedOnceKademliaHasLostItsRecords(t *testing.T) {
	story.Tell(t, 1, 5, 1, func(s story.Story) {
		quads := story.Quads(100)
		s.Change(s.Nodes[0], quads, nil)
		s.Settled()
		for _, restart := range []func(*world.Node){(*world.Node).Crash, (*world.Node).Start} {
			for _, n := range s.Nodes {
				restart(n)
			}
		}
		s.ExpectContents(s.Nodes[4], quads)
		s.Expect(s.Nodes[4].Member.Shards.Fallbacks() > 0, "no fallback was counted")
	})
}
