package balance_test

import (
	"context"
	"flag"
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

var seeds = flag.Uint64("seeds", 2, "how many seeds TestSettingsAndSitesChangeUnderFaults runs")

func TestSettingsAndSitesChangeUnderFaults(t *testing.T) {
	for seed := range *seeds {
		story.Tell(t, seed, 7, 3, func(s story.Story) {
			anyNode := func() *world.Node { return s.Nodes[s.Rand.IntN(len(s.Nodes))] }
			var acknowledged []rdf.Quad
			for batch := range slices.Chunk(story.Quads(120), 6) {
				switch n := anyNode(); s.Rand.IntN(5) {
				case 0:
					n.Crash()
					s.Script.Sleep(time.Duration(s.Rand.IntN(2000)) * time.Millisecond)
					n.Start()
				case 1:
					s.Partition(n, anyNode())
				case 2:
					n.Site = fmt.Sprint("site", s.Rand.IntN(3))
				default:
					// The change may be out of reach, or be left in doubt.
					_ = n.Do(func(ctx context.Context, m *swarm.Member) error {
						_, err := m.ChangeSetting(ctx, "replicas", fmt.Sprint(1+s.Rand.IntN(6)))
						return err
					})
				}
				if anyNode().Do(func(ctx context.Context, m *swarm.Member) error { return story.Write(ctx, m.Graph(""), batch, nil) }) == nil {
					acknowledged = append(acknowledged, batch...)
				}
				s.Script.Sleep(time.Duration(s.Rand.IntN(500)) * time.Millisecond)
				s.Heal()
			}
			s.Settled()
			change(s, "replicas", "3")
			s.Settled()
			found := s.Contents(anyNode())
			s.Expect(len(acknowledged) > 0 && !slices.ContainsFunc(acknowledged, func(q rdf.Quad) bool { return !found[q] }),
				"of %d acknowledged quads, some are lost", len(acknowledged))
			for _, h := range slices.Concat(shardsIn(s, keyspace.SPO), shardsIn(s, keyspace.CAN), shardsIn(s, keyspace.Log)) {
				s.Expect(len(h.Shard.Holders) == 3, "a shard is left with %d holders", len(h.Shard.Holders))
			}
		})
	}
}
