package recovery

import (
	"cmp"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// Force makes a shard without a vote, and returns it. It takes the successor's
// region, place and one holder. survivors are the shards that overlap it, and of
// which a copy is left; their holders must all be either alive or declared lost.
func (rc *Recoverer) Force(ctx context.Context, successor *protocol.Shard, survivors []*protocol.Shard, remains []*protocol.Remains) (*protocol.Shard, error) {
	// Votes count generations up far more slowly than the clock runs, so this also
	// outranks whatever has come of an earlier forced shard.
	generation := max(rc.clock.Next(), meta.ForcedGeneration, meta.NextGeneration(survivors))
	s := &protocol.Shard{
		Id: rc.Runtime.Random() | 1, Generation: generation, Region: successor.Region, Place: successor.Place, Holders: successor.Holders,
	}
	d := &protocol.Decision{Forced: rc.Runtime.Random() | 1, Predecessors: slices.Clone(survivors), Successors: []*protocol.Shard{s}}
	for _, r := range remains {
		elsewhere := func(c *protocol.Remains_Complete) bool {
			return c.GetFloor() == 0 || !region.Overlap(c.Region, s.Region)
		}
		d.Remains = append(d.Remains, &protocol.Remains{Keeper: r.Keeper, Name: r.Name, Complete: slices.DeleteFunc(slices.Clone(r.Complete), elsewhere)})
	}
	slices.SortStableFunc(d.Predecessors, func(a, b *protocol.Shard) int { return cmp.Compare(b.Generation, a.Generation) })
	req := quorum.LearnOp(d)
	req.Incarnation = s.Holders[0].Incarnation
	if _, err := rc.calls.Call(ctx, s.Holders[0].Peer, req); err != nil {
		return nil, err
	}
	rc.router.NoteDecision(d)
	return s, nil
}

// ActivateForced seals every surviving copy, and merges for each key those of the
// latest shard that has any. Earlier ones could only add what has since been deleted.
func (rc *Recoverer) ActivateForced(ctx context.Context, d *protocol.Decision, c *copies.Copy) error {
	results, err := rc.calls.Ask(ctx, quorum.Question{Shards: d.Predecessors, Op: quorum.LearnOp(d), Enough: func(int, *quorum.Result) bool { return false }})
	if err != nil {
		return err
	}
	for _, o := range results {
		for h, r := range o.Replies {
			if r.Err != nil && !rc.guard.IsLost(o.Shard.Holders[h].Incarnation) {
				return r.Err
			}
		}
	}
	left := region.Of(c.Shard.Region)
	var complete []*protocol.Remains_Complete
	for _, o := range results {
		share, merged := left.Within(o.Shard.Region), false
		for h, r := range o.Replies {
			if r.GetStanding() != meta.Sealed || len(share.Spans) == 0 {
				continue
			}
			if err := rc.table.InheritIntents(c, r.Answer); err != nil {
				return err
			}
			if err := rc.watches.Inherit(ctx, c, o.Shard.Holders[h], o.Shard.Id, r.Answer); err != nil {
				return err
			}
			if holder := o.Shard.Holders[h]; holder.Peer != rc.Peer {
				if err := rc.puller.Pull(ctx, c, holder, o.Shard.Id, share); err != nil {
					return err
				}
			}
			rc.table.Inherit(c, copies.Marks{Fence: r.Fence, Floor: r.Floor, Collectable: r.Collectable})
			merged, complete = true, append(complete, &protocol.Remains_Complete{Region: o.Shard.Region, Floor: r.Floor})
		}
		// The share has more cuts if the shard is a zone that holds only some of c.
		if merged && len(share.Cuts) == len(left.Cuts) {
			left.Spans = left.Spans.Without(region.SpanOf(o.Shard.Region))
		}
	}
	if err := rc.mergeRemains(ctx, c, d.Remains, complete); err != nil {
		return err
	}
	return rc.table.GoLive([]*copies.Copy{c})
}
