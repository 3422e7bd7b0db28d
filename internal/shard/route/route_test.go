package route_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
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

func TestASuccessorThatCannotGoLiveIsBlamedOnTheLostHolders(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	c.Lose(1)
	c.Lose(2)
	// The second holder was lost after the vote, and before the survivor had merged its copy.
	survivor := c.Nodes[0]
	successor := shardtest.Successor("S", "T", survivor)
	successor.Id, successor.Generation = 1000, 2
	decision := &protocol.Decision{Predecessors: []*protocol.Shard{c.Data}, Successors: []*protocol.Shard{successor}}
	_, err := c.Call(t.Context(), "a", quorum.LearnOp(decision))
	localtest.Must(t, err)
	_, err = survivor.Survey(t.Context(), region.Of(c.Data.Region))
	if !errors.Is(err, fault.ErrUnavailable) || !strings.Contains(err.Error(), "needs 2 of its 3 voting holders") || !strings.Contains(err.Error(), "recover") {
		t.Errorf("got %v", err)
	}
}
