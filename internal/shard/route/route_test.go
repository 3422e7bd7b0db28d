package route_test

import (
	"testing"

	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestANodeThatHoldsNothingFindsShardsAndFollowsThem(t *testing.T) {
	c := shardtest.New(t, 4, nil)
	holder, outsider := c.Nodes[0], c.Nodes[3]
	expect := func(shards int, generation uint64) {
		t.Helper()
		found, err := outsider.Survey(t.Context(), region.Of(c.Data.Region))
		if err != nil || len(found) != shards || found[0].Shard.Generation != generation {
			t.Fatalf("the survey found %v (%v)", found, err)
		}
	}
	expect(1, 1)
	halves := []*protocol.Shard{shardtest.Successor("S", "Sm", holder), shardtest.Successor("Sm", "T", holder)}
	localtest.Must(t, holder.Propose(t.Context(), []*protocol.Shard{c.Data}, halves))
	expect(2, 2)
}
