package balance

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol/can"
)

const (
	whySplit = "should be split to spread their load"
	// maxPieces bounds the pieces that are cut to measure from one zone at a time.
	maxPieces = 32
	// leastPiece is the smallest of them, as a part of the size up to which no shard is split. It allows for the sample's error.
	leastPiece = 0.8
	// A node that serves many peers cuts each piece short by this part of the peer's slack. If its mean were a little
	// too high, it would otherwise have nothing left for the last of them, and the rest would have to move a second time.
	shortfall = 0.4
)

// carve splits shards when all are too large to move.
func (s *situation) carve(sc *scale, movable []shard.Holding) []change {
	if !sc.isDivisible(s.me) {
		return nil
	}
	movable = slices.DeleteFunc(movable, func(h shard.Holding) bool { return sc.size(h) <= sc.finest })
	slices.SortStableFunc(movable, largestFirst)
	if sc.index == zones {
		return s.carveZones(sc, movable)
	}
	return s.carveLeaves(sc, movable)
}

// carveLeaves cuts a leaf that is mostly surplus straight to the size that peers have room for, so that its entries move only once.
func (s *situation) carveLeaves(sc *scale, leaves []shard.Holding) []change {
	var changes, halving []change
	surplus := sc.excess(s.me)
	for _, h := range leaves {
		room := s.mostRoom(sc, s.takers(h.Shard))
		switch {
		case room == 0:
		case 2*surplus < sc.size(h):
			halving = []change{s.split(h, h.Entries, whySplit)}
		case len(changes) < maxChanges:
			changes, surplus = append(changes, s.split(h, uint64(max(room, sc.finest)), whySplit)), surplus-sc.size(h)
		}
	}
	if len(changes) == 0 {
		return halving
	}
	return changes
}

// carveZones cuts a piece to the measure of each peer that lacks entries, the neediest first, so that one zone brings it to its share.
func (s *situation) carveZones(sc *scale, own []shard.Holding) (changes []change) {
	cutsShort := sc.isFarAbove(s.me)
	for _, h := range own {
		if len(changes) == maxChanges || !s.gives(sc) {
			break
		}
		takers := slices.DeleteFunc(s.takers(h.Shard), func(to int) bool { return s.room(sc, to) == 0 })
		slices.SortStableFunc(takers, func(a, b int) int { return cmp.Compare(sc.excess(a), sc.excess(b)) })
		var pieces []uint64
		left := h.Entries
		for _, to := range takers[:min(len(takers), maxPieces)] {
			want := -sc.excess(to)
			if sc.relaying {
				want = leastPiece * s.room(sc, to)
			} else if cutsShort {
				want -= shortfall * sc.slack(to)
			}
			piece := uint64(max(1, min(sc.excess(s.me), want), leastPiece*sc.finest))
			if piece >= left || !s.gives(sc) {
				break
			}
			sc.pans[s.me].entries -= int64(piece)
			sc.pans[to].entries += int64(piece)
			pieces, left = append(pieces, piece), left-piece
		}
		if len(pieces) > 0 {
			changes = append(changes, s.cutToMeasure(h, pieces))
		}
	}
	return changes
}

// cutToMeasure cuts a zone in place, into pieces of some sizes and one with the rest.
func (s *situation) cutToMeasure(h shard.Holding, pieces []uint64) change {
	return change{why: whySplit, old: []shard.Holding{h}, prepare: func(c *change) error {
		sample, err := s.sampleToSplit(h, max(1, h.Entries/maxSamples))
		if err != nil {
			return err
		}
		var ends []int
		var entries uint64
		for _, piece := range pieces {
			entries += piece
			ends = append(ends, min(max(1, int(entries*uint64(len(sample))/h.Entries)), len(sample)-1))
		}
		c.successors = can.SplitAt(h.Shard, sample, ends)
		return nil
	}}
}
