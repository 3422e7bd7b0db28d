package succession

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// activate works until no copy that the origin's decision made is pending.
func (ag *Agent) activate(origin uint64) {
	for delay := 2 * time.Millisecond; ; delay = min(2*delay, 2*time.Second) {
		own := slices.DeleteFunc(ag.table.In(meta.Pending), func(c *copies.Copy) bool { return c.Origin != origin })
		if len(own) == 0 {
			return
		}
		err := ag.tryActivate(ag.Life, origin, own)
		if err != nil {
			ag.Logger.Debug("a new copy cannot go live yet", "error", err)
		}
		if run.Sleep(ag.Life, ag.Runtime, delay) != nil {
			return
		}
	}
}

// takesNoMore holds for a copy that will acknowledge no more writes, and can hand
// over all that it did acknowledge.
func takesNoMore(a *protocol.Answer) bool {
	return a.Standing == meta.Sealed || a.Standing == meta.Void
}

func hasEnded(a *protocol.Answer) bool { return takesNoMore(a) || a.Standing == meta.Dropped }

func (ag *Agent) tryActivate(ctx context.Context, origin uint64, own []*copies.Copy) error {
	d, err := ag.table.Decision(origin)
	if err != nil {
		return err
	}
	if d.Forced != 0 {
		return ag.forced.ActivateForced(ctx, d, own[0])
	}
	predecessors, err := ag.calls.Ask(ctx, quorum.Question{
		Shards: d.Predecessors,
		Op:     quorum.LearnOp(d),
		Enough: func(_ int, o *quorum.Result) bool { return o.Most(takesNoMore) },
	})
	if err != nil {
		return err
	}
	var merged []*copies.Copy
	var failure error
	for _, c := range own {
		err := ag.mergePredecessors(ctx, c, predecessors)
		if err != nil {
			err = ag.mergeFellow(ctx, c)
		}
		if err != nil {
			failure = err
		} else {
			merged = append(merged, c)
		}
	}
	if len(merged) == 0 {
		return failure
	}
	return errors.Join(failure, ag.table.GoLive(merged))
}

// mergePredecessors merges c's keys from a majority of each shard that had some.
// That majority includes a sealed copy, since a majority was live to vote.
func (ag *Agent) mergePredecessors(ctx context.Context, c *copies.Copy, predecessors []*quorum.Result) error {
	collectable := uint64(math.MaxUint64)
	for i, o := range predecessors {
		if !region.Overlap(o.Shard.Region, c.Shard.Region) {
			// Every follower is sealed first, so one that outlives its leader knows that it was left out.
			if i > 0 && !o.Most(hasEnded) && !ag.router.IsSuperseded(ctx, o.Shard) {
				return ag.calls.Unavailable(o)
			}
			continue
		}
		sealedHere, _, err := ag.table.Standing(o.Shard.Id, false)
		if err != nil {
			return err
		}
		var have []uint64
		if sealedHere.Standing == meta.Sealed && sealedHere.Tally != nil {
			have = append(have, sealedHere.Tally.Digest)
		}
		count, theirs := 0, uint64(0)
		for h, holder := range meta.Voters(o.Shard) {
			a := o.Replies[h].Answer
			if a == nil || !takesNoMore(a) || count == meta.Majority(o.Shard) {
				continue
			}
			if err := ag.table.InheritIntents(c, a); err != nil {
				return err
			}
			if ag.watches.Inherit(ctx, c, holder, o.Shard.Id, a) != nil {
				continue
			}
			inPlace := a.Standing == meta.Void || holder.Peer == ag.Peer ||
				a.Tally != nil && (slices.Contains(have, a.Tally.Digest) || a.Tally.Digest == 0 && a.Floor == 0)
			if !inPlace && ag.puller.Pull(ctx, c, holder, o.Shard.Id, region.Of(c.Shard.Region).Within(o.Shard.Region)) != nil {
				continue
			}
			ag.table.Inherit(c, copies.Marks{Fence: a.Fence, Floor: a.Floor})
			count, theirs = count+1, max(theirs, a.Collectable)
			if a.Tally != nil {
				have = append(have, a.Tally.Digest)
			}
		}
		if count < meta.Majority(o.Shard) {
			return ag.calls.Unavailable(o)
		}
		collectable = min(collectable, theirs)
	}
	ag.table.Inherit(c, copies.Marks{Collectable: collectable})
	return nil
}

// mergeFellow merges c's keys from another of its holders that is already live.
func (ag *Agent) mergeFellow(ctx context.Context, c *copies.Copy) error {
	results, err := ag.calls.Ask(ctx, quorum.Question{
		Shards: []*protocol.Shard{c.Shard},
		Op:     &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Intents: true}}},
		Enough: func(_ int, o *quorum.Result) bool { return o.CountVoters(meta.IsLive) > 0 || o.Decision() != nil },
	})
	if err != nil {
		return err
	}
	o := results[0]
	if d := o.Decision(); d != nil {
		return ag.Learn(d)
	}
	for h, r := range o.Replies {
		if !meta.IsLive(r.Answer) {
			continue
		}
		if err := ag.table.InheritIntents(c, r.Answer); err != nil {
			return err
		}
		if fellow := c.Shard.Holders[h]; ag.watches.Inherit(ctx, c, fellow, c.Shard.Id, r.Answer) == nil && ag.puller.Pull(ctx, c, fellow, c.Shard.Id, region.Of(c.Shard.Region)) == nil {
			ag.table.Inherit(c, copies.Marks{Collectable: r.Collectable})
			return nil
		}
	}
	return ag.calls.Unavailable(o)
}
