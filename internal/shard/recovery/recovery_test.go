package recovery_test

import (
	"errors"
	"testing"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/shard/local/localtest"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/shardtest"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestAForcedShardHasWhatSurvivedAndTheLostStayOut(t *testing.T) {
	c := shardtest.New(t, 3, nil)
	survivor, lost := c.Nodes[0], c.Nodes[1:]
	c.Plant(shardtest.Put("Sa", 5), c.Nodes...)
	c.Plant(shardtest.Put("Sb", 6), lost...)
	localtest.Must(t, survivor.DeclareLost(t.Context(), survivor.Peer, []uint64{lost[0].Self().Incarnation, lost[1].Self().Incarnation}))
	forced, err := survivor.Force(t.Context(), shardtest.Successor("S", "T", survivor), []*protocol.Shard{c.Data}, nil)
	if err != nil || !shard.EverForced(forced) {
		t.Fatalf("forcing gave %v (%v)", forced, err)
	}
	c.Expect(survivor, "Sa")

	_, err = lost[0].Call(t.Context(), survivor.Peer, quorum.ProbeOp(false))
	if unfit, ok := errors.AsType[*shard.Unfit](lost[0].Fitness()); err == nil || !ok || unfit.Cause != shard.Lost {
		t.Errorf("a lost store's call gave %v, and its fitness is %v", err, unfit)
	}
}
