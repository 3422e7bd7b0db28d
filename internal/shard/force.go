package shard

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// forcedGeneration is above any that votes alone can reach.
	forcedGeneration = 1 << 40
	// votePause is how long a node that has given its inventory refuses to vote, unless told to resume.
	votePause     = 30 * time.Second
	inventoryPage = 2048
)

// EverForced reports whether a forced decision made the shard or one of its ancestors.
func EverForced(s *protocol.Shard) bool { return s.Generation >= forcedGeneration }

// Force makes a shard without a vote, and returns it. It takes the successor's
// region, place and one holder. survivors are the shards that overlap it, and of
// which a copy is left; their holders must all be either alive or declared lost.
func (n *Node) Force(ctx context.Context, successor *protocol.Shard, survivors []*protocol.Shard, remains []*protocol.Remains) (*protocol.Shard, error) {
	// Votes count generations up far more slowly than the clock runs, so this also
	// outranks whatever has come of an earlier forced shard.
	generation := max(n.clock.next(n.Runtime.Now()), forcedGeneration, NextGeneration(survivors))
	s := &protocol.Shard{
		Id: n.Runtime.Random() | 1, Generation: generation, Region: successor.Region, Place: successor.Place, Holders: successor.Holders,
	}
	d := &protocol.Decision{Forced: n.Runtime.Random() | 1, Predecessors: slices.Clone(survivors), Successors: []*protocol.Shard{s}}
	for _, r := range remains {
		elsewhere := func(c *protocol.Remains_Complete) bool {
			return c.GetFloor() == 0 || !region.Overlap(c.Region, s.Region)
		}
		d.Remains = append(d.Remains, &protocol.Remains{Keeper: r.Keeper, Name: r.Name, Complete: slices.DeleteFunc(slices.Clone(r.Complete), elsewhere)})
	}
	slices.SortStableFunc(d.Predecessors, func(a, b *protocol.Shard) int { return cmp.Compare(b.Generation, a.Generation) })
	req := learnOp(d)
	req.Incarnation = s.Holders[0].Incarnation
	if _, err := n.Call(ctx, s.Holders[0].Peer, req); err != nil {
		return nil, err
	}
	n.noteDecision(d)
	return s, nil
}

func checkForced(d *protocol.Decision) error {
	if len(d.Successors) != 1 || !Valid(d.Successors[0]) || len(d.Successors[0].Holders) != 1 ||
		slices.ContainsFunc(d.Predecessors, func(s *protocol.Shard) bool { return !Valid(s) || s.Generation >= d.Successors[0].Generation }) {
		return errors.New("a forced decision is malformed")
	}
	return nil
}

// activateForced seals every surviving copy, and merges for each key those of the
// latest shard that has any. Earlier ones could only add what has since been deleted.
func (n *Node) activateForced(ctx context.Context, d *protocol.Decision, c *held) error {
	outcomes, err := n.ask(ctx, question{shards: d.Predecessors, op: learnOp(d), enough: func(int, *outcome) bool { return false }})
	if err != nil {
		return err
	}
	for _, o := range outcomes {
		for h, r := range o.replies {
			if r.err != nil && !n.IsLost(o.shard.Holders[h].Incarnation) {
				return r.err
			}
		}
	}
	left := region.Of(c.shard.Region)
	var complete []*protocol.Remains_Complete
	for _, o := range outcomes {
		share, merged := left.Within(o.shard.Region), false
		for h, r := range o.replies {
			if r.GetStanding() != sealed || len(share.Spans) == 0 {
				continue
			}
			if holder := o.shard.Holders[h]; holder.Peer != n.Peer {
				if err := n.pull(ctx, c, holder, o.shard.Id, share); err != nil {
					return err
				}
			}
			n.inherit(c, r.Answer)
			merged, complete = true, append(complete, &protocol.Remains_Complete{Region: o.shard.Region, Floor: r.Floor})
		}
		// The share has more cuts if the shard is a zone that holds only some of c.
		if merged && len(share.Cuts) == len(left.Cuts) {
			left.Spans = left.Spans.Without(region.SpanOf(o.shard.Region))
		}
	}
	if err := n.mergeRemains(ctx, c, d.Remains, complete); err != nil {
		return err
	}
	return n.goLive([]*held{c})
}

// Inventory lists a member's copies. The member stops voting for a while, so that the list stays true.
func (n *Node) Inventory(ctx context.Context, of *protocol.Holder) (*protocol.Inventory, error) {
	all := &protocol.Inventory{}
	for after := uint64(0); ; after = all.Items[len(all.Items)-1].Shard.GetId() {
		req := recoveryOp(&protocol.Recovery{Inventory: true, After: after})
		req.Incarnation = of.Incarnation
		resp, err := n.Call(ctx, of.Peer, req)
		if err != nil {
			return nil, err
		}
		page := resp.GetInventory()
		for _, item := range page.GetItems() {
			n.note(item.Shard)
		}
		for _, d := range page.GetDecisions() {
			n.noteDecision(d)
		}
		all.Items, all.Decisions = append(all.Items, page.GetItems()...), append(all.Decisions, page.GetDecisions()...)
		if !page.GetMore() || len(page.Items) == 0 {
			return all, nil
		}
	}
}

// ResumeVotes ends the pause that Inventory began at a member.
func (n *Node) ResumeVotes(ctx context.Context, peer string) error {
	_, err := n.Call(ctx, peer, recoveryOp(&protocol.Recovery{Resume: true}))
	return err
}

func (n *Node) votesPaused() bool { return n.Runtime.Now().UnixNano() < n.pausedUntil.Load() }

func (n *Node) serveRecovery(r *protocol.Recovery) (*protocol.Inventory, error) {
	if err := n.hearClock(r.GetClock(), maxNudge); err != nil {
		return nil, err
	}
	if err := n.spend(r.GetSpent()); err != nil {
		return nil, err
	}
	if r.GetRemains() {
		return n.listRemains()
	}
	if r.GetResume() {
		n.pausedUntil.Store(0)
	}
	if err := n.addLost(r.GetLost()); err != nil || !r.GetInventory() {
		return nil, err
	}
	n.pausedUntil.Store(n.Runtime.Now().Add(votePause).UnixNano())
	n.writing.Lock()
	defer n.writing.Unlock()
	copies := slices.Concat(n.copiesIn(pending), n.copiesIn(live), n.copiesIn(sealed))
	copies = slices.DeleteFunc(copies, func(c *held) bool { return c.shard.Id <= r.After })
	slices.SortFunc(copies, func(a, b *held) int { return cmp.Compare(a.shard.Id, b.shard.Id) })
	page := &protocol.Inventory{More: len(copies) > inventoryPage}
	for _, c := range copies[:min(len(copies), inventoryPage)] {
		page.Items = append(page.Items, &protocol.Inventory_Item{Shard: c.shard, Standing: c.standing, Motion: c.vote.motion, Floor: c.floor})
		d := c.decision
		if c.standing == pending {
			d = n.originOf(c.shard.Id)
		}
		if d != nil && !slices.Contains(page.Decisions, d) {
			page.Decisions = append(page.Decisions, d)
		}
	}
	return page, nil
}
