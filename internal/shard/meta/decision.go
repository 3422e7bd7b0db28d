package meta

import (
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxDecided bounds the shards of a decision, since each is compared with every other.
const maxDecided = 8192

var errBadDecision = errors.New("the successors do not cover the same keys as the shards they replace")

// CheckDecision returns why a decision that came from outside is not safe to act on, or nil.
func CheckDecision(d *protocol.Decision) error {
	if d.GetForced() != 0 {
		return checkForced(d)
	}
	if len(d.GetPredecessors())+len(d.GetSuccessors()) > maxDecided {
		return fmt.Errorf("a decision names more than %d shards", maxDecided)
	}
	var regions [2][]*protocol.Region
	for side, shards := range [2][]*protocol.Shard{d.GetPredecessors(), d.GetSuccessors()} {
		for _, s := range shards {
			if !Valid(s) {
				return errors.New("a decision names a malformed shard")
			}
			regions[side] = append(regions[side], s.Region)
		}
	}
	if len(regions[0]) == 0 || !region.SameKeys(regions[0], regions[1]) {
		return errBadDecision
	}
	return nil
}

func checkForced(d *protocol.Decision) error {
	if len(d.Successors) != 1 || !Valid(d.Successors[0]) || len(d.Successors[0].Holders) != 1 ||
		slices.ContainsFunc(d.Predecessors, func(s *protocol.Shard) bool { return !Valid(s) || s.Generation >= d.Successors[0].Generation }) {
		return errors.New("a forced decision is malformed")
	}
	return nil
}

// LeaderOf returns the ID under which a decision is kept.
func LeaderOf(d *protocol.Decision) uint64 {
	if d.Forced != 0 {
		return d.Forced
	}
	return d.Predecessors[0].Id
}
