package swarm

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// zones is the member's place in the CAN.
type zones struct{ member *Member }

func (z *zones) init(m *Member) shard.Map {
	z.member = m
	return can.NewMap()
}

func (z *zones) start(context.Context) error { return nil }

func (z *zones) serve(ctx context.Context, req *protocol.Request) *protocol.Response {
	return z.member.Shards.Handle(ctx, req)
}
