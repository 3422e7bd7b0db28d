package succession

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// forgetAfter is the time between passes, in multiples of keepTime. Until the
	// second pass, a decision still saves nodes with stale maps a search.
	forgetAfter = 2
	// maxForgotten bounds the decisions that one pass asks about.
	maxForgotten = 4096
)

var errForgotten = errors.New("the shard ended so long ago that its holders have forgotten how")

// forgetter is the state of a node's forgetting.
type forgetter struct {
	passedAt time.Time
	// unused holds the leaders of the decisions that no copy needed at the last pass.
	unused map[uint64]bool
}

// Forget removes a decision once none of this node's copies came of it or ended by it, and all the predecessors' keys
// lie in later shards with a live majority. Each predecessor is then sealed at a majority for good.
func (ag *Agent) Forget(ctx context.Context) error {
	state := &ag.forgetting
	now := ag.Runtime.Now()
	if now.Sub(state.passedAt) < forgetAfter*ag.keepTime {
		return nil
	}
	stored, err := ag.table.Leaders()
	if err != nil {
		return err
	}
	used, before := ag.table.DecisionsInUse(), state.unused
	state.passedAt, state.unused = now, map[uint64]bool{}
	var leaders []uint64
	var ended []*protocol.Shard
	for _, leader := range stored {
		state.unused[leader] = !used[leader]
		if used[leader] || !before[leader] || len(ended) >= maxForgotten {
			continue
		}
		d, err := ag.table.Decision(leader)
		if err != nil {
			return err
		}
		for _, s := range d.Predecessors {
			leaders, ended = append(leaders, leader), append(ended, s)
		}
	}
	superseded, err := ag.router.Superseded(ctx, ended)
	if err != nil {
		return err
	}
	needed := map[uint64]bool{}
	for i, leader := range leaders {
		needed[leader] = needed[leader] || !superseded[i]
	}
	return ag.table.Forget(slices.DeleteFunc(slices.Compact(leaders), func(leader uint64) bool { return needed[leader] }))
}
