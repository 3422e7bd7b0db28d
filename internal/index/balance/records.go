package balance

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
)

// spreadRecords hands on a shard of the swarm's own records if this node has more
// than its share of them. They are few and never split, so they are counted by
// asking, and only by a node that has too many.
func (s *situation) spreadRecords(ctx context.Context) []change {
	own := slices.DeleteFunc(slices.Clone(s.holdings), func(h shard.Holding) bool { return keyspace.HoldsQuads(shard.Space(h.Shard)) })
	share := func(copies int) int { return (copies + len(s.peers) - 1) / len(s.peers) }
	s.mu.Lock()
	copies := s.recordCopies
	s.mu.Unlock()
	if len(own) <= max(1, share(copies)) {
		return nil
	}
	var sets []region.Set
	for _, space := range slices.DeleteFunc(s.Shards.Spaces(), keyspace.HoldsQuads) {
		sets = append(sets, keyspace.Keys(space))
	}
	all, err := s.Shards.Survey(ctx, sets...)
	if err != nil {
		s.Logger.Debug("the swarm's own shards cannot be counted now", "error", err)
		return nil
	}
	counts := make([]int, len(s.peers))
	for _, h := range all {
		for _, holder := range h.Shard.Holders {
			if place := s.place(holder.Peer); place >= 0 {
				counts[place]++
			}
		}
	}
	copies = len(all) * s.Settings.Replicas
	s.mu.Lock()
	s.recordCopies = copies
	s.mu.Unlock()
	if len(own) <= share(copies) {
		return nil
	}
	for _, h := range own {
		places := slices.DeleteFunc(s.roomyCandidates(h.Shard.Holders), func(place int) bool { return counts[place] >= share(copies) })
		if len(places) > 0 && s.allServe(h.Shard) {
			to := leastOf(places, h.Shard.Id, len(places), func(place int) float64 { return float64(counts[place]) })
			return []change{s.move(h, to, "of the swarm's own records should move to nodes with fewer")}
		}
	}
	return nil
}
