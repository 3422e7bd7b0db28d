package balance_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
)

// mustSpreadOwnShards checks each space that is spread by count, and returns the number of the log's shards.
func (s modelled) mustSpreadOwnShards(peers, replicas int) int {
	s.t.Helper()
	for _, letter := range recordSpaces {
		space, shards := keyspace.Of(letter), s.Shards(letter)
		if want := min(2*peers/replicas, 1<<space.SplitBits); len(shards) < want {
			s.t.Errorf("%d peers have %d shards of %s, want at least %d", peers, len(shards), space.Name, want)
		}
		for _, h := range shards {
			var bound [9]byte
			if n := copy(bound[:], h.Shard.Region.Lo); n == len(bound) || binary.BigEndian.Uint64(bound[1:])<<max(space.SplitBits, space.RootBits) != 0 {
				s.t.Errorf("a shard of %s starts at %x, which may part keys that belong together", space.Name, h.Shard.Region.Lo)
			}
		}
		share, counts := float64(len(shards)*min(peers, replicas))/float64(peers), s.Counts(letter)
		if slices.Min(counts) < math.Floor(share) || slices.Max(counts) > math.Ceil(share) {
			s.t.Errorf("the peers have %v shards of %s, and a share is %.2f", counts, space.Name, share)
		}
	}
	return len(s.Shards(keyspace.Log))
}

func TestOwnShardsSplitAndSpreadOverAllMembers(t *testing.T) {
	for _, peers := range []int{3, 4, 8, 32, 100} {
		t.Run(fmt.Sprint(peers), func(t *testing.T) {
			emptySwarm(t, peers, settings(defaultPolicy, 3, 100), nil).mustSpreadOwnShards(peers, 3)
		})
	}
}

func TestOwnShardsMergeAsTheSwarmShrinks(t *testing.T) {
	s := emptySwarm(t, 25, settings(defaultPolicy, 3, 100), nil)
	before := s.mustSpreadOwnShards(25, 3)
	for _, p := range s.Peers[5:] {
		s.Lose(p)
		s.settle()
	}
	if after := s.mustSpreadOwnShards(5, 3); before != 32 || after != 8 {
		t.Errorf("the log went from %d shards to %d, want from 32 to 8", before, after)
	}
}
