package succession_test

import (
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestANewHolderHasEveryAcknowledgedWrite(t *testing.T) {
	c := shardtest.New(t, 4, nil)
	a, b, third, heir := c.Nodes[0], c.Nodes[1], c.Nodes[2], c.Nodes[3]
	// Each write is at a majority, but no holder has them all.
	c.Plant(shardtest.Put("Sa", 5), b, third)
	c.Plant(shardtest.Put("Sb", 5), a, third)
	c.Plant(shardtest.Put("Sc", 5), a, b)
	localtest.Must(t, a.Propose(t.Context(), []*protocol.Shard{c.Data}, []*protocol.Shard{shardtest.Successor("S", "T", heir)}))
	c.Expect(heir, "Sa Sb Sc")
}

func TestAShardEndsOnce(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	moveTo := func(n *shardtest.Node) error {
		return n.Propose(t.Context(), []*protocol.Shard{c.Data}, []*protocol.Shard{shardtest.Successor("S", "T", n)})
	}
	localtest.Must(t, moveTo(c.Nodes[0]))
	if err := moveTo(c.Nodes[1]); !errors.Is(err, shard.ErrOvertaken) {
		t.Errorf("the second proposal gave %v", err)
	}
}
