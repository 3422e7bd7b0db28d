package shard

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// activate works until no copy that the origin's decision made is pending.
func (n *Node) activate(origin uint64) {
	for delay := 2 * time.Millisecond; ; delay = min(2*delay, 2*time.Second) {
		copies := slices.DeleteFunc(n.copiesIn(pending), func(c *held) bool { return c.origin != origin })
		if len(copies) == 0 {
			return
		}
		err := n.tryActivate(n.life, origin, copies)
		if err != nil {
			n.Logger.Debug("a new copy cannot go live yet", "error", err)
		}
		if run.Sleep(n.life, n.Runtime, delay) != nil {
			return
		}
	}
}

// takesNoMore holds for a copy that will acknowledge no more writes, and can hand
// over all that it did acknowledge.
func takesNoMore(a *protocol.Answer) bool { return a.Standing == sealed || a.Standing == void }

func hasEnded(a *protocol.Answer) bool { return takesNoMore(a) || a.Standing == dropped }

func (n *Node) tryActivate(ctx context.Context, origin uint64, copies []*held) error {
	d, err := n.decisionLedBy(origin)
	if err != nil {
		return err
	}
	if d.Forced != 0 {
		return n.activateForced(ctx, d, copies[0])
	}
	predecessors, err := n.ask(ctx, question{
		shards: d.Predecessors,
		op:     learnOp(d),
		enough: func(_ int, o *outcome) bool { return o.most(takesNoMore) },
	})
	if err != nil {
		return err
	}
	var merged []*held
	var failure error
	for _, c := range copies {
		err := n.mergePredecessors(ctx, c, predecessors)
		if err != nil {
			err = n.mergeFellow(ctx, c)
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
	return errors.Join(failure, n.goLive(merged))
}

// mergePredecessors merges c's keys from a majority of each shard that had some.
// That majority includes a sealed copy, since a majority was live to vote.
func (n *Node) mergePredecessors(ctx context.Context, c *held, predecessors []*outcome) error {
	for i, o := range predecessors {
		if !region.Overlap(o.shard.Region, c.shard.Region) {
			// Every follower is sealed first, so one that outlives its leader knows that it was left out.
			if i > 0 && !o.most(hasEnded) && !n.isSuperseded(ctx, o.shard) {
				return n.unavailable(o)
			}
			continue
		}
		own, _, err := n.standing(o.shard.Id, false)
		if err != nil {
			return err
		}
		var have []uint64
		if own.Standing == sealed && own.Tally != nil {
			have = append(have, own.Tally.Digest)
		}
		count := 0
		for h, holder := range Voters(o.shard) {
			a := o.replies[h].Answer
			if a == nil || !takesNoMore(a) || count == majority(o.shard) {
				continue
			}
			inPlace := a.Standing == void || holder.Peer == n.Peer ||
				a.Tally != nil && (slices.Contains(have, a.Tally.Digest) || a.Tally.Digest == 0 && a.Floor == 0)
			if !inPlace && n.pull(ctx, c, holder, o.shard.Id, region.Of(c.shard.Region).Within(o.shard.Region)) != nil {
				continue
			}
			n.inherit(c, a)
			if count++; a.Tally != nil {
				have = append(have, a.Tally.Digest)
			}
		}
		if count < majority(o.shard) {
			return n.unavailable(o)
		}
	}
	return nil
}

// mergeFellow merges c's keys from another of its holders that is already live.
func (n *Node) mergeFellow(ctx context.Context, c *held) error {
	outcomes, err := n.ask(ctx, question{
		shards: []*protocol.Shard{c.shard},
		op:     probeOp(false),
		enough: func(_ int, o *outcome) bool { return o.voters(isLive) > 0 || o.decision() != nil },
	})
	if err != nil {
		return err
	}
	o := outcomes[0]
	if d := o.decision(); d != nil {
		return n.learn(d)
	}
	for h, r := range o.replies {
		if isLive(r.Answer) && n.pull(ctx, c, c.shard.Holders[h], c.shard.Id, region.Of(c.shard.Region)) == nil {
			return nil
		}
	}
	return n.unavailable(o)
}
