// Package subscribetest holds what the simulated and the real campaigns share.
package subscribetest

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// maxKeys bounds those that a bound is drawn from.
const maxKeys = 1 << 14

// MoveBound tries to move a bound of the CAN onto a random key,
// so that the quads which subscriptions watch change zones. It reports whether one moved.
func MoveBound(ctx context.Context, n *shard.Node) bool {
	pick := func(count int) int { return int(n.Runtime.Random() % uint64(count)) }
	holdings, err := n.Survey(ctx, region.Of(can.Whole().Region))
	if err != nil {
		return false
	}
	var keys [][]byte
	err = n.NewSession().Entries(ctx, region.Spans{region.Prefix([]byte{keyspace.CAN})}, func(e store.Entry) bool {
		keys = append(keys, slices.Clone(e.Key))
		return len(keys) < maxKeys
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

// Halve splits a shard of the mailboxes or the log, as a swarm does that has grown, unless all its keys begin with the same two bytes.
func Halve(ctx context.Context, n *shard.Node, old *protocol.Shard) error {
	span := region.SpanOf(old.Region)
	first, last := append(slices.Clip(span.Lo), 0)[1], append(slices.Clip(span.Hi), 0)[1]-1
	if first == last {
		return nil
	}
	olds := []*protocol.Shard{old}
	return n.Propose(ctx, olds, pht.Split(old, shard.NextGeneration(olds), [][]byte{{span.Lo[0], first, 1}, {span.Lo[0], last, 1}}, 1))
}
