package balance

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/pht"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/protocol/can"
)

const (
	// zoneBuckets is the most that a zone holds, in buckets. It bounds the cost of a move or a repair.
	zoneBuckets = 16
	// samplesPerShard is how many keys are sampled for each new shard of a split.
	samplesPerShard = 48
	maxSamples      = 1 << 14
)

// limit returns the size above which a shard splits, or 0 if its size never makes it.
func (s *situation) limit(of *protocol.Shard) uint64 {
	switch {
	case zones.has(of):
		return zoneBuckets * uint64(s.settings.Bucket)
	case atlas.has(of):
		return uint64(s.settings.Bucket)
	default:
		return 0
	}
}

func (s *situation) splits() []change {
	var changes []change
	for _, h := range s.holdings {
		if limit := s.limit(h.Shard); limit > 0 && h.Entries > limit && s.stewards(h.Shard) {
			changes = append(changes, s.split(h, max(1, limit*3/4), "are too large"))
		}
	}
	return changes
}

// split cuts a shard in place, into two or more of about size entries at most.
func (s *situation) split(h shard.Holding, size uint64, why string) change {
	return change{why: why, old: []shard.Holding{h}, prepare: func(c *change) (err error) {
		c.successors, err = s.pieces(h, size)
		return err
	}}
}

func (s *situation) pieces(h shard.Holding, size uint64) ([]*protocol.Shard, error) {
	step := max(1, size/samplesPerShard, h.Entries/maxSamples)
	sample, err := s.sampleToSplit(h, step)
	switch {
	case err != nil:
		return nil, err
	case zones.has(h.Shard):
		return can.Split(h.Shard, sample, int(size/step)), nil
	default:
		return pht.Split(h.Shard, shard.NextGeneration([]*protocol.Shard{h.Shard}), sample, int(size/step)), nil
	}
}

func (s *situation) sampleToSplit(h shard.Holding, step uint64) ([][]byte, error) {
	sample, err := s.Shards.Sample(h.Shard, step)
	if err == nil && len(sample) < 2 {
		err = errors.New("the shard has emptied meanwhile")
	}
	return sample, err
}

// fitsInOne reports whether two siblings with so many entries in all should become one.
func (s *situation) fitsInOne(sibling *protocol.Shard, entries uint64) bool {
	if indexOf(sibling) >= counted {
		return s.isTooNarrow(sibling)
	}
	return entries <= s.mergeLimit(sibling)
}

// mergeLimit is the size up to which two siblings become one. It lies well below
// any size at which the result would be split again.
func (s *situation) mergeLimit(of *protocol.Shard) uint64 {
	limit := s.limit(of)
	if s.settings.Balance != off && len(s.peers)+s.absent > s.settings.Replicas {
		limit = min(limit, uint64(s.scaleOf(of).finest))
	}
	return limit / 3
}

// merges finds small upper siblings that this node stewards, and asks after their lower ones.
func (s *situation) merges(ctx context.Context) []change {
	var uppers []shard.Holding
	var sets []region.Set
	for _, h := range s.holdings {
		if !s.fitsInOne(h.Shard, h.Entries) || !s.stewards(h.Shard) {
			continue
		}
		if zones.has(h.Shard) {
			if sibling := can.Sibling(h.Shard); sibling != nil {
				uppers, sets = append(uppers, h), append(sets, region.Of(sibling))
			}
		} else if start := pht.SiblingStart(h.Shard); start != nil {
			uppers, sets = append(uppers, h), append(sets, region.Set{Spans: region.Spans{region.Point(start)}})
		}
	}
	if len(sets) == 0 {
		return nil
	}
	lowers, err := s.Shards.Survey(ctx, sets...)
	if err != nil {
		s.Logger.Debug("small shards cannot be merged now", "error", err)
	}
	byEnd := map[string][]shard.Holding{}
	for _, lower := range lowers {
		byEnd[border(lower.Shard, lower.Shard.Region.Hi)] = append(byEnd[border(lower.Shard, lower.Shard.Region.Hi)], lower)
	}
	var changes []change
	for _, upper := range uppers {
		for _, lower := range byEnd[border(upper.Shard, upper.Shard.Region.Lo)] {
			if merged := s.merged(lower, upper); merged != nil {
				changes = append(changes, replacement("are small enough to merge", []shard.Holding{lower, upper}, merged))
				break
			}
		}
	}
	return changes
}

// border is the same for two siblings: a zone's last bound, or the key at which two leaves meet.
func border(s *protocol.Shard, leafKey []byte) string {
	if cuts := s.Region.Cuts; len(cuts) > 0 {
		return string(cuts[len(cuts)-1].Bound)
	}
	return string(leafKey)
}

// merged returns the shard to replace two, which stays where most of their entries are, or nil.
func (s *situation) merged(lower, upper shard.Holding) *protocol.Shard {
	holders := upper.Shard.Holders
	if lower.Entries > upper.Entries {
		holders = lower.Shard.Holders
	}
	switch {
	case !s.fitsInOne(upper.Shard, lower.Entries+upper.Entries):
		return nil
	case zones.has(upper.Shard):
		return can.Merge(lower.Shard, upper.Shard, holders)
	default:
		return pht.Merge(lower.Shard, upper.Shard, holders)
	}
}
