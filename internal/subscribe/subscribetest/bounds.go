// Package subscribetest holds what the simulated and the real campaigns share.
package subscribetest

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// MoveBound tries to move a bound of the CAN onto the key of a random subscription,
// so that subscriptions change zones. It reports whether one moved.
func MoveBound(ctx context.Context, n *shard.Node) bool {
	pick := func(count int) int { return int(n.Runtime.Random() % uint64(count)) }
	holdings, err := n.Survey(ctx, region.Of(can.Whole().Region))
	if err != nil {
		return false
	}
	var keys [][]byte
	err = n.NewSession().Entries(ctx, region.Spans{region.Prefix([]byte{keyspace.CAN, '?'})}, func(e store.Entry) bool {
		keys = append(keys, slices.Clone(e.Key))
		return true
	})
	if err != nil || len(keys) == 0 {
		return false
	}
	bound := keys[pick(len(keys))]
	path := n.Maps[keyspace.CAN].At(bound).GetRegion().GetCuts()
	if len(path) == 0 {
		return false
	}
	// One of the last splits, since every zone under it takes part.
	depth := len(path) - 1 - pick(min(len(path), 3))
	var under []*protocol.Shard
	for _, h := range holdings {
		cuts := h.Shard.Region.Cuts
		if len(cuts) >= depth && slices.EqualFunc(cuts[:depth], path[:depth], func(a, b *protocol.Cut) bool { return a.Upper == b.Upper }) {
			under = append(under, h.Shard)
		}
	}
	moved := can.MoveBound(under, depth, bound)
	return len(moved) > 0 && !region.SameBound(path[depth], moved[0].Region.Cuts[depth]) && n.Propose(ctx, under, moved) == nil
}
