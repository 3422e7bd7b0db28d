// Package succession replaces shards by others over the same keys, without losing a write. Splits, merges and moves are all this.
//
//  1. Agree. The shard's voters choose one decision, by single-decree Paxos. Where several shards end together, the
//     one with the lowest ID leads: the others first agree to follow it, and its vote then decides for all.
//     A follower that the decision leaves out is renewed, which is to say that it goes on under a new ID.
//  2. Seal. A holder that learns the decision stops taking writes, and answers with the decision from then on.
//  3. Activate. Each holder of a successor merges a majority of each sealed predecessor, and goes live. Every
//     acknowledged write is at a majority, so one of those has it. A copy staged beforehand makes this step short.
//  4. Retire. A sealed copy is erased once all its keys lie in later shards with a live majority.
//
// The proposer is not needed after the first acceptance: any holder finishes a vote that has stalled.
//
// Its invariants:
//
//   - A shard ends once, and the successors cover exactly the keys of the predecessors.
//   - Shards follow only lower IDs, so none wait for each other in a circle.
//   - A copy goes live only after merging a majority of each sealed predecessor, or a copy that already has.
//   - No successor goes live while a shard that followed in its decision has a live majority.
package succession

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/room"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/shard/watch"
	"github.com/triplemesh/triplemesh/protocol"
)

// StallTime is how long a vote or a new copy may take before others step in.
const StallTime = 2 * time.Second

// ForcedActivator fills the copy that a forced decision has made, and lets it go live.
type ForcedActivator interface {
	ActivateForced(ctx context.Context, d *protocol.Decision, c *copies.Copy) error
}

// Agent is one node's part in successions, as a proposer, a voter and a holder. It is safe for concurrent use,
// but only one goroutine may call Forget.
type Agent struct {
	*local.Env
	table    *copies.Table
	calls    *quorum.Client
	router   *route.Router
	keeper   *room.Keeper
	puller   *pull.Puller
	watches  *watch.Watches
	forced   ForcedActivator
	keepTime time.Duration
	learned  run.Bell

	forgetting forgetter
	boundMoves atomic.Uint64
}

// New returns an Agent. keepTime is the least time for which tombstones are kept, and paces Forget.
// learned rings when a decision that was news has been stored.
func New(
	env *local.Env, table *copies.Table, calls *quorum.Client, router *route.Router,
	keeper *room.Keeper, puller *pull.Puller, watches *watch.Watches, forced ForcedActivator, keepTime time.Duration,
	learned run.Bell,
) *Agent {
	return &Agent{
		Env: env, table: table, calls: calls, router: router, keeper: keeper, puller: puller, watches: watches, forced: forced, keepTime: keepTime, learned: learned,
	}
}

// Found makes this node's copies of a swarm's first shards. The founder calls it
// at every start; after the first it does nothing.
func (ag *Agent) Found(first []*protocol.Shard) error {
	made, err := ag.table.Found(first)
	ag.router.Note(made...)
	return err
}

// Learn acts on a decision: it seals this node's copies of the predecessors and
// starts on its copies of the successors.
func (ag *Agent) Learn(d *protocol.Decision) error {
	if err := cmp.Or(meta.CheckDecision(d), ag.router.CheckFit(d)); err != nil {
		return err
	}
	ag.router.NoteDecision(d)
	news, made, err := ag.table.Adopt(d)
	if made {
		ag.Runtime.Go(func() { ag.activate(meta.LeaderOf(d)) })
	}
	if news {
		ag.learned.Ring()
	}
	if news && movesBound(d) {
		ag.boundMoves.Add(1)
	}
	return err
}

// movesBound tells a bound move from a split, a merge or a hand-over, which have one shard on a side.
func movesBound(d *protocol.Decision) bool {
	return len(d.Predecessors) > 1 && len(d.Successors) > 1 && len(d.Successors[0].Region.Cuts) > 0
}

// BoundMoves returns how many this node has learned of since it started, as a holder of the zones.
func (ag *Agent) BoundMoves() uint64 { return ag.boundMoves.Load() }

// Resume goes on with the copies that were pending when the node last stopped.
func (ag *Agent) Resume() {
	resumed := map[uint64]bool{}
	for _, c := range ag.table.In(meta.Pending) {
		if !resumed[c.Origin] {
			resumed[c.Origin] = true
			ag.Runtime.Go(func() { ag.activate(c.Origin) })
		}
	}
}

// Retire drops those of the copies whose keys are safe with later shards.
func (ag *Agent) Retire(ctx context.Context, own []*copies.Copy) error {
	superseded, err := ag.router.Superseded(ctx, copies.ShardsOf(own))
	for i, safe := range superseded {
		if safe {
			err = errors.Join(err, ag.table.Drop(own[i]))
		}
	}
	return err
}
