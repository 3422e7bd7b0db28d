package shard

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// Holding is a shard and its number of live entries.
type Holding struct {
	Shard   *protocol.Shard
	Entries uint64
	// Reads counts those that this node has served from the shard since it went live or the node started.
	Reads uint64
	// Proposed, in a Survey, are the successors in the motions that voters have accepted.
	Proposed []*protocol.Shard
}

// Holdings returns the live copies, in the order of their IDs. Their sizes are
// right once Counted.
func (n *Node) Holdings() []Holding {
	copies := n.copiesIn(live)
	n.mu.Lock()
	defer n.mu.Unlock()
	holdings := make([]Holding, 0, len(copies))
	for _, c := range copies {
		if !c.outdated {
			holdings = append(holdings, Holding{Shard: c.shard, Entries: max(c.entries, c.expected), Reads: c.reads.Load()})
		}
	}
	return holdings
}

// Sample returns every step-th live key of this node's copy of a shard, in order.
func (n *Node) Sample(s *protocol.Shard, step uint64) (keys [][]byte, err error) {
	seen := step / 2
	err = n.Store.Scan(region.Of(s.Region), func(e store.Entry) bool {
		if e.Version.Live() {
			if seen++; seen%step == 0 {
				keys = append(keys, slices.Clone(e.Key))
			}
		}
		return true
	})
	return keys, err
}

// Counted reports whether the node has counted the copies it started with.
func (n *Node) Counted() bool { return n.counted.Load() }

// Load sums up the copies in some spaces that are live or on their way.
func (n *Node) Load(spaces []byte) (entries uint64, shards uint32) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, all := range []map[uint64]*held{n.copies, n.staged} {
		for _, c := range all {
			if c.standing != sealed && slices.Contains(spaces, Space(c.shard)) {
				entries, shards = entries+max(c.entries, c.expected), shards+1
			}
		}
	}
	return entries, shards
}

// Survey returns the live shards that hold some sets, each with its size at its fullest holder.
func (n *Node) Survey(ctx context.Context, sets ...region.Set) ([]Holding, error) {
	var holdings []Holding
	wait := patience{n: n}
	for todo := sets; len(todo) > 0; {
		var shards []*protocol.Shard
		var shares []region.Set
		for _, set := range todo {
			cover, err := n.Cover(ctx, set, nil)
			if err != nil {
				return nil, err
			}
			for _, s := range cover {
				shards, shares = append(shards, s), append(shares, set.Within(s.Region))
			}
		}
		outcomes, err := n.ask(ctx, question{shards: shards, op: probeOp(true)})
		if err != nil {
			return nil, err
		}
		var failed []*outcome
		todo = nil
		for i, o := range outcomes {
			if o.mostLive() {
				holdings = append(holdings, o.holding())
			} else {
				failed, todo = append(failed, o), append(todo, shares[i])
			}
		}
		if err := wait.between(ctx, failed, len(outcomes)); err != nil {
			return nil, err
		}
	}
	return holdings, nil
}

func (o *outcome) holding() Holding {
	h := Holding{Shard: o.shard}
	for _, r := range o.replies {
		h.Entries = max(h.Entries, r.GetTally().GetLive())
		h.Proposed = append(h.Proposed, r.GetMotion().GetDecision().GetSuccessors()...)
	}
	return h
}
