package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// zones is the member's place in the CAN.
type zones struct {
	member  *Member
	overlay *can.Overlay
}

func (z *zones) init(m *Member) shard.Map {
	z.member = m
	z.overlay = can.New(can.Config{
		Peer: m.Peer, Runtime: m.Runtime, Transport: m.Transport, Roster: m.Roster, Held: z.held,
		Predecessors: func(id uint64) []*protocol.Shard { return m.Shards.Predecessors(id) },
	})
	return z.overlay
}

func (z *zones) held() []*protocol.Shard {
	var held []*protocol.Shard
	for _, h := range z.member.Shards.Holdings() {
		if shard.Space(h.Shard) == keyspace.CAN {
			held = append(held, h.Shard)
		}
	}
	return held
}

func (z *zones) start(life context.Context) error {
	z.member.Runtime.Go(func() { z.overlay.Run(life) })
	return nil
}

func (z *zones) serve(ctx context.Context, req *protocol.Request) *protocol.Response {
	route := req.GetRoute()
	if balance.Serves(route) {
		return z.member.balancer.Serve(route)
	}
	return z.overlay.Serve(ctx, route)
}
