package recovery

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// votePause is how long a node that has given its inventory refuses to vote, unless told to resume.
	votePause     = 30 * time.Second
	inventoryPage = 2048
)

// Inventory lists a member's copies. The member stops voting for a while, so that the list stays true.
func (rc *Recoverer) Inventory(ctx context.Context, of *protocol.Holder) (*protocol.Inventory, error) {
	all := &protocol.Inventory{}
	for after := uint64(0); ; after = all.Items[len(all.Items)-1].Shard.GetId() {
		req := recoveryOp(&protocol.Recovery{Inventory: true, After: after})
		req.Incarnation = of.Incarnation
		resp, err := rc.calls.Call(ctx, of.Peer, req)
		if err != nil {
			return nil, err
		}
		page := resp.GetInventory()
		for _, item := range page.GetItems() {
			rc.router.Note(item.Shard)
		}
		for _, d := range page.GetDecisions() {
			rc.router.NoteDecision(d)
		}
		all.Items, all.Decisions = append(all.Items, page.GetItems()...), append(all.Decisions, page.GetDecisions()...)
		if !page.GetMore() || len(page.Items) == 0 {
			return all, nil
		}
	}
}

// ResumeVotes ends the pause that Inventory began at a member.
func (rc *Recoverer) ResumeVotes(ctx context.Context, peer string) error {
	_, err := rc.calls.Call(ctx, peer, recoveryOp(&protocol.Recovery{Resume: true}))
	return err
}

// VotesPaused reports whether the node has lately given its inventory, and so must not vote.
func (rc *Recoverer) VotesPaused() bool { return rc.Runtime.Now().UnixNano() < rc.pausedUntil.Load() }
