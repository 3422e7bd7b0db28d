package balance

import (
	"bytes"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

// zonesPerNode is how many zones a large write is cut into for each node, at least, so that it can be shared evenly.
const zonesPerNode = 10

// Foresee splits the shards that a large write would overfill, before it
// arrives, and gives the pieces of nearly empty ones to the lightest members.
// Each entry is then written where it will stay. It reports whether it has made pieces that need splitting in turn.
func (b *Balancer) Foresee(ctx context.Context, arrivals []shard.Arrival) (again bool) {
	s := b.survey(false, nil)
	spreads := s.settings.Balance != off && len(s.peers) > s.settings.Replicas
	var total uint64
	for _, a := range arrivals {
		total += a.Entries + incoming(a)
	}
	// The shards that stay whole count first, so that the pieces can even things out.
	var cuts []shard.Arrival
	for _, a := range arrivals {
		if len(a.Sample) > 1 && incoming(a) > s.limit(a.Shard) && !slices.ContainsFunc(a.Shard.Holders, s.isAbsent) {
			cuts = append(cuts, a)
		} else {
			s.plannedAt(a.Shard, a.Shard.Holders, incoming(a))
		}
	}
	successors, overfull := make([][]*protocol.Shard, len(cuts)), make([]bool, len(cuts))
	for i, a := range cuts {
		size := max(1, s.limit(a.Shard)*3/4)
		if zones.has(a.Shard) && spreads {
			size = min(size, max(1, total*uint64(s.settings.Replicas)/uint64(zonesPerNode*len(s.peers))))
		}
		successors[i] = foreseenPieces(a, size)
		for _, piece := range successors[i] {
			if spreads && a.Entries <= incoming(a)/10 && len(piece.Holders) == s.settings.Replicas {
				piece.Holders = s.lightestHolders(piece)
			}
			s.plannedAt(piece, piece.Holders, piece.Expected)
			overfull[i] = overfull[i] || piece.Expected > s.limit(piece)
			piece.Expected = min(piece.Expected, size) // so that no holder splits it while it is empty
		}
	}
	run.Each(b.Runtime, len(cuts), maxChanges, func(i int) {
		if err := b.Shards.Propose(ctx, []*protocol.Shard{cuts[i].Shard}, successors[i]); err != nil {
			b.Logger.Debug("a shard was not split ahead of a large write", "error", err)
			overfull[i] = false
		}
	})
	return slices.Contains(overfull, true)
}

func incoming(a shard.Arrival) uint64 { return uint64(len(a.Sample)) * a.Step }

func foreseenPieces(a shard.Arrival, size uint64) (pieces []*protocol.Shard) {
	room := int(size / a.Step)
	if zones.has(a.Shard) {
		pieces = can.Split(a.Shard, a.Sample, room)
	} else {
		pieces = pht.Split(a.Shard, shard.NextGeneration([]*protocol.Shard{a.Shard}), a.Sample, room)
	}
	for _, piece := range pieces {
		first, _ := slices.BinarySearchFunc(a.Sample, piece.Region.Lo, bytes.Compare)
		end, _ := slices.BinarySearchFunc(a.Sample, piece.Region.Hi, bytes.Compare)
		fence := region.NewFence(piece.Region.Cuts)
		for _, key := range a.Sample[first:end] {
			if fence.Admits(key) {
				piece.Expected += a.Step
			}
		}
	}
	return pieces
}

// lightestHolders passes over a member with a limit on disk use, unless it holds the shard: only there has the write reserved room.
func (s *situation) lightestHolders(of *protocol.Shard) (holders []*protocol.Holder) {
	unreserved := func(place int) bool {
		m := s.peers[place]
		return (m.Full || m.Load.GetLimited() || place == s.me && s.Limited) && !holds(of.Holders, m.Peer)
	}
	for range s.settings.Replicas {
		place := s.choose(of, s.leastCrowding(holders, len(holders), slices.DeleteFunc(s.candidates(holders), unreserved)))
		if place < 0 {
			return of.Holders
		}
		holders = append(holders, s.holder(place))
	}
	return holders
}

// plannedAt adds entries that are on their way to the scale.
func (s *situation) plannedAt(of *protocol.Shard, holders []*protocol.Holder, entries uint64) {
	sc := s.scaleOf(of)
	sc.byCount = false
	for _, h := range holders {
		if place := s.place(h.Peer); place >= 0 {
			sc.pans[place].entries += int64(entries)
		}
	}
}
