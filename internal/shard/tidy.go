package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	idleTidyInterval = 4 * time.Second
	// restTime is how long a node asks nothing, if its last pass found all in order and nothing changes.
	restTime         = 30 * time.Second
	busyTidyInterval = 300 * time.Millisecond
	// streamPause is added while writes keep coming, since copies then always differ.
	streamPause = time.Second
	// stallTime is how long a vote or a new copy may take before others step in.
	stallTime = 2 * time.Second
)

// tidying is what one pass leaves for the next.
type tidying struct {
	drifts map[driftKey]drift
	// inOrder is the zero time unless the pass found all holders live and alike, after so many merges.
	inOrder time.Time
	merges  uint64
	collector
	forgetter
}

// tidyLoop finishes what others left undone, repairs copies and drops those no longer needed.
func (n *Node) tidyLoop() {
	for _, c := range n.copiesIn(live) {
		if err := errors.Join(n.life.Err(), n.count(c)); err != nil {
			n.logTrouble("counting entries", err)
			break
		}
	}
	n.counted.Store(true)
	n.Changed()
	state := &tidying{}
	for n.life.Err() == nil {
		handingOver, drifting, err := n.tidy(n.life, state)
		n.logTrouble("tidying shards", err)
		merges := n.merges.Load()
		switch {
		case run.Sleep(n.life, n.Runtime, busyTidyInterval) != nil, handingOver:
		case !drifting:
			n.rest(state)
		case n.merges.Load() != merges:
			_ = n.tidyBell.Wait(n.life, streamPause) // the loop checks the context
		}
	}
}

// rest waits until the next pass is due.
func (n *Node) rest(state *tidying) {
	for {
		began := n.Runtime.Now()
		err := n.tidyBell.Wait(n.life, idleTidyInterval)
		now := n.Runtime.Now()
		rung := now.Sub(began) < idleTidyInterval
		if err != nil || rung || now.Sub(state.inOrder) >= restTime || n.merges.Load() != state.merges || n.hasChores() {
			return
		}
	}
}

// hasChores reports whether a copy is moving, has tombstones, or has a holder that is away.
func (n *Node) hasChores() bool {
	n.mu.Lock()
	chores := len(n.staged) > 0
	peers := map[string]bool{}
	for _, c := range n.copies {
		chores = chores || c.standing != live || c.vote.motion != nil || c.tally == nil || c.tally.Dead > 0
		for _, h := range c.shard.Holders {
			peers[h.Peer] = true
		}
	}
	n.mu.Unlock()
	for peer := range peers {
		chores = chores || !n.alive(peer)
	}
	return chores
}

func (n *Node) logTrouble(doing string, err error) {
	if err != nil && n.life.Err() == nil && n.Fitness() == nil {
		n.Logger.Warn(doing, "error", err)
	}
}

func (n *Node) tidy(ctx context.Context, state *tidying) (handingOver, drifting bool, err error) {
	state.inOrder, state.merges = time.Time{}, n.merges.Load()
	copies, outcomes, err := n.compare(ctx)
	if err != nil {
		return false, false, err
	}
	if !slices.ContainsFunc(outcomes, func(o *outcome) bool { return !o.unanimous() }) {
		state.inOrder = n.Runtime.Now()
	}
	n.teach(ctx, outcomes)
	doubtful := n.copiesIn(sealed)
	var cutOff []*outcome
	for i, o := range outcomes {
		if d := o.decision(); d != nil {
			err = errors.Join(err, n.learn(d))
		} else if !o.mostLive() && n.age(copies[i]) > stallTime {
			doubtful, cutOff = append(doubtful, copies[i]), append(cutOff, o)
		} else {
			n.finishVote(ctx, copies[i])
		}
	}
	err = errors.Join(err, n.collect(ctx, &state.collector, copies, outcomes))
	state.drifts = n.repair(ctx, copies, outcomes, state.drifts)
	for _, c := range n.copiesIn(pending) {
		if n.age(c) > stallTime {
			doubtful, cutOff = append(doubtful, c), append(cutOff, &outcome{c.shard, make([]reply, len(c.shard.Holders))})
		}
	}
	n.refresh(ctx, cutOff)
	err = errors.Join(err, n.retire(ctx, doubtful), n.expireStaged(ctx), n.forget(ctx, &state.forgetter))
	n.expireExpectations()
	handingOver = slices.ContainsFunc(n.copiesIn(sealed), func(c *held) bool { return n.age(c) < driftTime })
	for _, d := range state.drifts {
		drifting = drifting || d.urgent
	}
	return handingOver, drifting, err
}

// compare asks every holder of each live copy's shard for its tally.
func (n *Node) compare(ctx context.Context) ([]*held, []*outcome, error) {
	copies := n.copiesIn(live)
	outcomes, err := n.ask(ctx, question{
		shards: shardsOf(copies),
		op:     &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Tally: true, Trail: true}}},
		enough: func(_ int, o *outcome) bool { return o.settled() && !n.awaitsAlive(o) },
	})
	return copies, outcomes, err
}

// finishVote carries on a vote whose proposer has gone quiet.
func (n *Node) finishVote(ctx context.Context, c *held) {
	n.mu.Lock()
	motion := c.vote.motion
	n.mu.Unlock()
	if motion == nil || n.age(c) < stallTime {
		return
	}
	if _, err := n.conclude(ctx, c.shard, motion); err != nil {
		n.Logger.Debug("a stalled vote cannot be finished yet", "error", err)
	}
}

func (n *Node) retire(ctx context.Context, copies []*held) error {
	superseded, err := n.superseded(ctx, shardsOf(copies))
	for i, safe := range superseded {
		if safe {
			err = errors.Join(err, n.drop(copies[i]))
		}
	}
	return err
}

func (n *Node) isSuperseded(ctx context.Context, s *protocol.Shard) bool {
	superseded, err := n.superseded(ctx, []*protocol.Shard{s})
	return err == nil && superseded[0]
}

// superseded reports for each shard whether all its keys lie in later shards with a live majority.
func (n *Node) superseded(ctx context.Context, shards []*protocol.Shard) ([]bool, error) {
	var later []*protocol.Shard
	places := map[uint64]int{}
	heirs := make([][]int, len(shards))
	searching := true
	for i, old := range shards {
		set := region.Of(old.Region)
		cover, gap := n.Maps[set.Space()].Cover(set)
		if gap != nil && searching {
			var err error
			cover, err = n.Cover(ctx, set, nil)
			searching = err == nil
		}
		for _, s := range cover {
			if _, ok := places[s.Id]; !ok {
				places[s.Id], later = len(later), append(later, s)
			}
			heirs[i] = append(heirs[i], places[s.Id])
		}
	}
	outcomes, err := n.ask(ctx, question{shards: later, op: probeOp(false)})
	if err != nil {
		return nil, err
	}
	n.teach(ctx, outcomes)
	n.refresh(ctx, slices.DeleteFunc(slices.Clone(outcomes), func(o *outcome) bool { return o.reachable() && !o.ended() }))
	superseded := make([]bool, len(shards))
	for i, old := range shards {
		unready := func(at int) bool { return later[at].Generation <= old.Generation || !outcomes[at].mostLive() }
		superseded[i] = len(heirs[i]) > 0 && !slices.ContainsFunc(heirs[i], unready)
	}
	return superseded, nil
}

// Unsettled says what this node's copies still wait for, after asking their other holders.
func (n *Node) Unsettled(ctx context.Context) ([]string, error) {
	_, outcomes, err := n.compare(ctx)
	if err != nil {
		return nil, err
	}
	var outvoted, lacking, differing, logged int
	members, advice := n.Roster.Members(), ""
	for _, o := range outcomes {
		own := o.replies[HolderIndex(o.shard, n.self)].Answer
		switch {
		case !o.reachable():
			if outvoted++; advice == "" {
				advice = n.adviceOn(o, members)
			}
		case slices.ContainsFunc(o.replies, func(r reply) bool { return !isLive(r.Answer) }):
			lacking++
		case slices.ContainsFunc(o.replies, func(r reply) bool { return !sameEntries(own, r.Answer) }):
			differing++
		}
		if Space(o.shard) == LogSpace {
			logged += int(own.GetTally().GetLive())
		}
	}
	if outvoted+lacking+differing > 0 {
		n.tidyBell.Ring()
	}
	var reasons []string
	for _, r := range []struct {
		count int
		what  string
	}{
		{outvoted, "shards have lost their majority" + advice},
		{lacking, "shards lack a live copy at some holder"},
		{differing, "shards have copies that differ"},
		{logged, "log entries belong to unfinished writes"},
		{len(n.copiesIn(pending)) + len(n.copiesIn(unknown)), "shards are being copied in"},
		{len(n.expecting()), "shards are waiting for a large write"},
		{len(n.copiesIn(sealed)), "shards are being handed over"},
	} {
		if r.count > 0 {
			reasons = append(reasons, fmt.Sprintf("%d %s", r.count, r.what))
		}
	}
	return reasons, nil
}
