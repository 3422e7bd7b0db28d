// Package health says in one word whether all of a swarm's data can be reached, and has the copies that are wanted.
//
// Each storage member takes a census of the shards that it holds: how few copies the worst of them has within
// reach. The census travels with the member's load, so any node can add them up without a call. `status` asks for
// fresh ones instead. No census covers a shard whose holders are all gone, so where that is possible the shards
// themselves are looked for.
package health

import (
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// reach gives the store of each member that is within reach.
type reach map[string]uint64

func reachOf(members []member.Member) reach {
	stores := make(reach, len(members))
	for _, m := range members {
		if m.Alive {
			stores[m.Peer] = m.Incarnation
		}
	}
	return stores
}

func (r reach) count(holders []*protocol.Holder) (present uint32) {
	for _, h := range holders {
		if store, ok := r[h.Peer]; ok && store == h.Incarnation {
			present++
		}
	}
	return present
}

// censusOf sums up shards that each have a copy within reach.
func (r reach) censusOf(holdings []shard.Holding) *protocol.Census {
	total := new(protocol.Census)
	for _, h := range holdings {
		voters := shard.Voters(h.Shard)
		add(total, &protocol.Census{
			FewestCopies: r.count(h.Shard.Holders), FewestHolders: uint32(len(h.Shard.Holders)),
			Outvoted: 2*int(r.count(voters)) <= len(voters),
		})
	}
	return total
}

func isEmpty(c *protocol.Census) bool { return c.GetFewestHolders() == 0 }

// add widens a census by another, which may be nil.
func add(total, c *protocol.Census) {
	switch {
	case isEmpty(c):
	case isEmpty(total):
		total.FewestCopies, total.FewestHolders, total.Outvoted = c.FewestCopies, c.FewestHolders, c.Outvoted
	default:
		total.FewestCopies, total.FewestHolders = min(total.FewestCopies, c.FewestCopies), min(total.FewestHolders, c.FewestHolders)
		total.Outvoted = total.Outvoted || c.Outvoted
	}
}
