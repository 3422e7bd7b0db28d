package campaign

import (
	"context"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

func (c *campaign) fault() error {
	if c.calm {
		return nil
	}
	n := pick(c, c.Nodes)
	switch c.Rand.IntN(12) {
	case 0, 1:
		n.Crash()
		c.totals.crashes++
	case 2, 3:
		n.Crash()
		c.totals.crashes++
		n.Skew = time.Duration(c.Rand.IntN(3)-1) * time.Hour
		n.Start()
	case 4:
		for _, n := range c.Nodes {
			n.Crash()
			n.Start()
		}
	case 5:
		c.Partition(n, pick(c, c.Nodes))
	case 6:
		c.Cut(n, pick(c, c.Nodes))
	case 7:
		if len(c.Nodes) < 6 {
			c.Add()
		}
	case 8, 9:
		c.Heal()
	default:
		for _, n := range c.Nodes {
			n.Start()
		}
	}
	return nil
}

func (c *campaign) leave() error {
	if len(c.Nodes)-c.totals.leaves > 3 {
		if n := pick(c, c.Nodes); n.Role == member.Storage && n.Leave(faultTime) {
			c.totals.leaves++
		}
	}
	return nil
}

// meddle makes the worst proposals that are still well formed, from two nodes at
// once, in competition with the balancers. No proposal may cost data.
func (c *campaign) meddle() error {
	space := pick(c, []byte{keyspace.SPO, keyspace.POS, keyspace.OSP, keyspace.CAN, keyspace.CAN, shard.LogSpace})
	var old []*protocol.Shard
	_ = pick(c, c.Nodes).Do(func(ctx context.Context, m *swarm.Member) error {
		all, err := m.Shards.Cover(ctx, region.Set{Spans: region.Spans{region.Prefix([]byte{space})}}, nil)
		if err == nil {
			at := c.Rand.IntN(len(all))
			old = all[at:min(len(all), at+1+c.Rand.IntN(3))]
		}
		return err
	})
	for i := 0; i < 2 && old != nil; i++ {
		c.Script.Go(func() {
			shards := old[c.Rand.IntN(len(old)):]
			err := pick(c, c.Nodes).Do(func(ctx context.Context, m *swarm.Member) error {
				return m.Shards.Propose(ctx, shards, c.successors(shards))
			})
			if err == nil {
				c.totals.successions++
			}
		})
	}
	return nil
}

// successors merges two siblings, perhaps to split them again elsewhere, or else
// gives each shard random holders. Now and then one is left out, which must be refused.
func (c *campaign) successors(old []*protocol.Shard) []*protocol.Shard {
	var next []*protocol.Shard
	for _, s := range old {
		next = append(next, &protocol.Shard{Region: s.Region, Place: s.Place, Holders: c.randomHolders(s)})
	}
	if len(old) >= 2 && shard.Space(old[0]) != shard.LogSpace {
		merge := pht.Merge
		if shard.Space(old[0]) == keyspace.CAN {
			merge = can.Merge
		}
		if merged := merge(old[0], old[1], next[0].Holders); merged != nil {
			next = slices.Concat(c.resplit(merged, shard.NextGeneration(old)), next[2:])
		}
	}
	if len(next) > 1 && c.Rand.IntN(10) == 0 {
		return next[1:]
	}
	return next
}

func (c *campaign) resplit(merged *protocol.Shard, generation uint64) []*protocol.Shard {
	var encoder quadkey.Encoder
	var sample [][]byte
	fence := region.NewFence(merged.Region.Cuts)
	for range 20 {
		encoder.Keys(pick(c, c.quads), func(key, _ []byte) {
			if region.SpanOf(merged.Region).Contains(key) && fence.Admits(key) {
				sample = append(sample, slices.Clone(key))
			}
		})
	}
	slices.SortFunc(sample, slices.Compare)
	sample = slices.CompactFunc(sample, slices.Equal)
	switch {
	case len(sample) < 2 || c.Rand.IntN(3) == 0:
		return []*protocol.Shard{merged}
	case shard.Space(merged) == keyspace.CAN:
		return can.Split(merged, sample, len(sample))
	default:
		return pht.Split(merged, generation, sample, len(sample))
	}
}

// randomHolders are as many as the shard had, if that many nodes are up. A shard with a single voter is not given to a store that may be lost.
func (c *campaign) randomHolders(s *protocol.Shard) []*protocol.Holder {
	up := slices.DeleteFunc(c.Up(), func(n *world.Node) bool { return n.Role != member.Storage || n == c.victim && len(s.Holders) < 3 })
	if len(up) < len(s.Holders) {
		return s.Holders
	}
	var holders []*protocol.Holder
	for _, i := range c.Rand.Perm(len(up))[:len(s.Holders)] {
		holders = append(holders, up[i].Member.Shards.Self())
	}
	return holders
}
