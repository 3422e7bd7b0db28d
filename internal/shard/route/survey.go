package route

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Survey returns the live shards that hold some sets, each with its size at its fullest holder.
func (rt *Router) Survey(ctx context.Context, sets ...region.Set) ([]copies.Holding, error) {
	var holdings []copies.Holding
	err := rt.Reach(ctx, quorum.Question{Op: quorum.ProbeOp(true)}, sets, func(o *quorum.Result) { holdings = append(holdings, holdingOf(o)) })
	if err != nil {
		return nil, err
	}
	return holdings, nil
}

// Reach puts a question to the shards that hold some sets, until a live majority of each has answered. take gets those answers.
func (rt *Router) Reach(ctx context.Context, q quorum.Question, sets []region.Set, take func(*quorum.Result)) error {
	wait := rt.NewRetry()
	for todo := sets; len(todo) > 0; {
		var shards []*protocol.Shard
		var shares []region.Set
		for _, set := range todo {
			cover, err := rt.Cover(ctx, set, nil)
			if err != nil {
				return err
			}
			for _, s := range cover {
				shards, shares = append(shards, s), append(shares, set.Within(s.Region))
			}
		}
		q.Shards = shards
		results, err := rt.calls.Ask(ctx, q)
		if err != nil {
			return err
		}
		var failed []*quorum.Result
		todo = nil
		for i, o := range results {
			if o.MostLive() {
				take(o)
			} else {
				failed, todo = append(failed, o), append(todo, shares[i])
			}
		}
		if err := wait.Between(ctx, failed, len(results)); err != nil {
			return err
		}
	}
	return nil
}

func holdingOf(o *quorum.Result) copies.Holding {
	h := copies.Holding{Shard: o.Shard}
	for _, r := range o.Replies {
		h.Entries = max(h.Entries, r.GetTally().GetLive())
		h.Proposed = append(h.Proposed, r.GetMotion().GetDecision().GetSuccessors()...)
	}
	return h
}

// recountWindow is the number of shards that are recounted at once.
const recountWindow = 32

// Recount has the living holders of some shards correct their tallies from their disks.
func (rt *Router) Recount(ctx context.Context, shards []*protocol.Shard) error {
	op := &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Recount: true}}}
	for window := range slices.Chunk(shards, recountWindow) {
		_, err := rt.calls.Ask(ctx, quorum.Question{Shards: window, Op: op, Enough: func(_ int, o *quorum.Result) bool { return !rt.calls.AwaitsAlive(o) }})
		if err != nil {
			return err
		}
	}
	return nil
}

// IsSuperseded is Superseded for one shard. It is false where that cannot be told.
func (rt *Router) IsSuperseded(ctx context.Context, s *protocol.Shard) bool {
	superseded, err := rt.Superseded(ctx, []*protocol.Shard{s})
	return err == nil && superseded[0]
}

// Superseded reports for each shard whether all its keys lie in later shards with a live majority.
func (rt *Router) Superseded(ctx context.Context, shards []*protocol.Shard) ([]bool, error) {
	var later []*protocol.Shard
	places := map[uint64]int{}
	heirs := make([][]int, len(shards))
	searching := true
	for i, old := range shards {
		set := region.Of(old.Region)
		cover, gap := rt.Map(set.Space()).Cover(set)
		if gap != nil && searching {
			var err error
			cover, err = rt.Cover(ctx, set, nil)
			searching = err == nil
		}
		for _, s := range cover {
			if _, ok := places[s.Id]; !ok {
				places[s.Id], later = len(later), append(later, s)
			}
			heirs[i] = append(heirs[i], places[s.Id])
		}
	}
	results, err := rt.calls.Ask(ctx, quorum.Question{Shards: later, Op: quorum.ProbeOp(false)})
	if err != nil {
		return nil, err
	}
	rt.Teach(ctx, results)
	rt.Refresh(ctx, slices.DeleteFunc(slices.Clone(results), func(o *quorum.Result) bool { return o.Reachable() && !o.Ended() }))
	superseded := make([]bool, len(shards))
	for i, old := range shards {
		unready := func(at int) bool { return later[at].Generation <= old.Generation || !results[at].MostLive() }
		superseded[i] = len(heirs[i]) > 0 && !slices.ContainsFunc(heirs[i], unready)
	}
	return superseded, nil
}
