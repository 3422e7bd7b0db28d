package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

// A node forgets a decision once none of its copies came of it or ended by it, and all
// the predecessors' keys lie in later shards with a live majority. Each predecessor is
// then sealed at a majority for good. The note that a shard has ended is never
// forgotten: without it, a late message could make a copy that has lost its votes.

const (
	// forgetAfter is the time between passes, in multiples of keepTime. Until the
	// second pass, a decision still spares nodes with stale maps a search.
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

func (n *Node) forget(ctx context.Context, state *forgetter) error {
	now := n.Runtime.Now()
	if now.Sub(state.passedAt) < forgetAfter*n.keepTime() {
		return nil
	}
	records, err := n.Store.Records(decisionRecords)
	if err != nil {
		return err
	}
	used, before := n.decisionsInUse(), state.unused
	state.passedAt, state.unused = now, map[uint64]bool{}
	var leaders []uint64
	var ended []*protocol.Shard
	for _, r := range records {
		leader, err := strconv.ParseUint(strings.TrimPrefix(r.Name, decisionRecords), 16, 64)
		if state.unused[leader] = !used[leader]; used[leader] || !before[leader] || len(ended) >= maxForgotten {
			continue
		}
		var d protocol.Decision
		if errors.Join(err, proto.Unmarshal(r.Value, &d)) != nil {
			return fmt.Errorf("record %s is damaged", r.Name)
		}
		for _, s := range d.Predecessors {
			leaders, ended = append(leaders, leader), append(ended, s)
		}
	}
	superseded, err := n.superseded(ctx, ended)
	if err != nil {
		return err
	}

	n.writing.Lock()
	defer n.writing.Unlock()
	used = n.decisionsInUse()
	for i, leader := range leaders {
		used[leader] = used[leader] || !superseded[i]
	}
	var gone []store.Record
	for _, leader := range slices.Compact(leaders) {
		if !used[leader] {
			gone = append(gone, store.Record{Name: recordName(decisionRecords, leader)})
		}
	}
	return n.Store.SetRecords(gone...)
}

func (n *Node) decisionsInUse() map[uint64]bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	used := map[uint64]bool{}
	for _, c := range n.copies {
		if used[c.origin] = true; c.decision != nil {
			used[leaderOf(c.decision)] = true
		}
	}
	return used
}

// leftOut checks that a shard whose leader is superseded was no part of its decision.
// If it had been, it would have no live majority.
func (n *Node) leftOut(ctx context.Context, follower *protocol.Shard) error {
	o, err := n.askVoters(ctx, follower, probeOp(false), false)
	if err == nil && !o.mostLive() {
		err = n.unavailable(o)
	}
	return err
}
