package balance

import (
	"context"
	"math/bits"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
)

// countedPerMember is how many copies of a space that is spread by count there should be for each member, at least.
// With two, no member needs to have more than one and a half times its share.
const countedPerMember = 2

// widthBits returns how many bits after the letter the keys of a leaf share, if each of its forks lies at a midpoint.
func widthBits(leaf *protocol.Shard) int {
	return keyspace.Of(shard.Space(leaf)).RootBits + pht.Label(leaf.Place.Label).Depth()
}

// wantedBits returns the widthBits at which a leaf's space has enough shards for the swarm.
func (s *situation) wantedBits(leaf *protocol.Shard) int {
	shards := (countedPerMember*(len(s.peers)+s.absent) + s.settings.Replicas - 1) / s.settings.Replicas
	return min(bits.Len(uint(shards-1)), keyspace.Of(shard.Space(leaf)).SplitBits)
}

// isTooNarrow is true only well past the size of swarm at which a leaf would be halved again.
func (s *situation) isTooNarrow(leaf *protocol.Shard) bool {
	return s.levelTwo && widthBits(leaf) > s.wantedBits(leaf)+1
}

// spreadCounted halves the shards of the spaces that are spread by count until there are enough, and levels their numbers.
// Their keys are spread evenly, so equal numbers of equally wide shards take equal parts of the entries and the calls.
func (s *situation) spreadCounted(ctx context.Context) (changes []change) {
	// A member of level 1 neither tells its numbers, nor expects these shards to split.
	if !s.levelTwo {
		return nil
	}
	for i := counted; int(i) < len(spacesOf); i++ {
		own := slices.DeleteFunc(slices.Clone(s.holdings), func(h shard.Holding) bool { return !i.has(h.Shard) })
		if len(own) == 0 {
			continue
		}
		wide := slices.DeleteFunc(own, func(h shard.Holding) bool { return widthBits(h.Shard) >= s.wantedBits(h.Shard) })
		for _, h := range wide {
			if s.stewards(h.Shard) {
				changes = append(changes, halving(h))
			}
		}
		if len(wide) == 0 {
			s.lookCloser(ctx, s.scale(i))
			changes = append(changes, s.level(s.scale(i))...)
		}
	}
	return changes
}

func halving(h shard.Holding) change {
	// A leaf that has a key at either end is parted at its midpoint.
	ends := [][]byte{h.Shard.Region.Lo, h.Shard.Region.Hi}
	halves := pht.Split(h.Shard, shard.NextGeneration([]*protocol.Shard{h.Shard}), ends, 1)
	return replacement("are too few for the swarm's size", []shard.Holding{h}, halves...)
}
