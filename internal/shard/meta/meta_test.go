package meta

import (
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/protocol"
)

func TestTheLargestOddNumberOfHoldersVote(t *testing.T) {
	for holders, want := range map[int][2]int{1: {1, 1}, 2: {1, 1}, 3: {3, 2}, 4: {3, 2}, 5: {5, 3}} {
		s := &protocol.Shard{Holders: make([]*protocol.Holder, holders)}
		if got := [2]int{len(Voters(s)), Majority(s)}; got != want {
			t.Errorf("%d holders have the voters and majority %v, want %v", holders, got, want)
		}
	}
}

func TestADecisionMustCoverTheSameKeys(t *testing.T) {
	shards := func(bounds ...string) (all []*protocol.Shard) {
		for pair := range slices.Chunk(bounds, 2) {
			all = append(all, &protocol.Shard{Id: 1, Region: &protocol.Region{Lo: []byte(pair[0]), Hi: []byte(pair[1])}, Holders: []*protocol.Holder{{Peer: "a"}}})
		}
		return all
	}
	for _, c := range []struct {
		name       string
		successors []*protocol.Shard
		ok         bool
	}{
		{"a split", shards("S", "Sm", "Sm", "T"), true},
		{"a gap", shards("S", "Sk", "Sm", "T"), false},
		{"an overlap", shards("S", "Sp", "Sm", "T"), false},
		{"no successor", nil, false},
		{"a nil successor", []*protocol.Shard{nil}, false},
	} {
		if err := CheckDecision(&protocol.Decision{Predecessors: shards("S", "T"), Successors: c.successors}); (err == nil) != c.ok {
			t.Errorf("%s gave %v", c.name, err)
		}
	}
}
