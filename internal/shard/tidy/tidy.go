// Package tidy is a holder's background loop. It finishes what others have left undone, and repairs copies that differ.
//
// Each pass starts by asking all holders of this node's live copies how they stand, with their tallies. From that one
// round trip it learns the decisions that it has missed, finishes votes that have stalled, collects tombstones, and
// pulls from holders whose copies differ. It then drops the copies and decisions that are no longer needed.
// Passes follow each other closely while a hand-over or a repair is under way, and seldom while all is in order.
//
// Under a stream of writes, copies seldom agree at any one moment. So a difference is repaired only if neither side has
// changed since the last pass, or if the two have not passed through a common state for some time.
//
// No safety rests on when a pass runs: each step is checked by the package that takes it, and may be repeated.
package tidy

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/collect"
	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/fitness"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/pull"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/internal/shard/succession"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	idleTidyInterval = 4 * time.Second
	// restTime is how long a node asks nothing, if its last pass found all in order and nothing changes.
	restTime         = 30 * time.Second
	busyTidyInterval = 300 * time.Millisecond
	// streamPause is added while writes keep coming, since copies then always differ.
	streamPause = time.Second
	// pausePerCopy is added for each copy, so that passes take a small share of a core however many there are.
	pausePerCopy = 100 * time.Microsecond
)

// Tidier tidies one holder's copies. One goroutine calls Run, and any may call Unsettled.
type Tidier struct {
	*local.Env
	guard      *fitness.Guard
	table      *copies.Table
	calls      *quorum.Client
	router     *route.Router
	puller     *pull.Puller
	succession *succession.Agent
	collector  *collect.Collector
	bell       run.Bell
}

// New returns a Tidier. Ringing the bell brings the next pass forward.
func New(
	env *local.Env, guard *fitness.Guard, table *copies.Table, calls *quorum.Client,
	router *route.Router, puller *pull.Puller, succession *succession.Agent, collector *collect.Collector,
	bell run.Bell,
) *Tidier {
	return &Tidier{
		Env: env, guard: guard, table: table, calls: calls, router: router, puller: puller, succession: succession, collector: collector, bell: bell,
	}
}

// tidying is what one pass leaves for the next.
type tidying struct {
	drifts map[driftKey]drift
	// inOrder is the zero time unless the pass found all holders live and alike, after so many merges.
	inOrder time.Time
	merges  uint64
}

// Run finishes what others left undone, repairs copies and drops those no longer needed.
func (td *Tidier) Run() {
	td.table.CountAll()
	state := &tidying{}
	for td.Life.Err() == nil {
		handingOver, drifting, err := td.pass(td.Life, state)
		td.guard.LogTrouble("tidying shards", err)
		merges := td.table.Merges()
		switch {
		case run.Sleep(td.Life, td.Runtime, busyTidyInterval+pausePerCopy*time.Duration(td.table.Len())) != nil, handingOver:
		case !drifting:
			td.rest(state)
		case td.table.Merges() != merges:
			_ = td.bell.Wait(td.Life, streamPause) // the loop checks the context
		}
	}
}

// rest waits until the next pass is due.
func (td *Tidier) rest(state *tidying) {
	for {
		began := td.Runtime.Now()
		err := td.bell.Wait(td.Life, idleTidyInterval)
		now := td.Runtime.Now()
		rung := now.Sub(began) < idleTidyInterval
		if err != nil || rung || now.Sub(state.inOrder) >= restTime || td.table.Merges() != state.merges || td.table.HasChores(td.collector.DueBelow) {
			return
		}
	}
}

func (td *Tidier) pass(ctx context.Context, state *tidying) (handingOver, drifting bool, err error) {
	state.inOrder, state.merges = time.Time{}, td.table.Merges()
	own, results, err := td.compare(ctx)
	if err != nil {
		return false, false, err
	}
	if !slices.ContainsFunc(results, func(o *quorum.Result) bool { return !o.Unanimous() }) {
		state.inOrder = td.Runtime.Now()
	}
	td.router.Teach(ctx, results)
	doubtful := td.table.In(meta.Sealed)
	var cutOff []*quorum.Result
	for i, o := range results {
		if d := o.Decision(); d != nil {
			err = errors.Join(err, td.succession.Learn(d))
		} else if !o.MostLive() && td.table.UnchangedFor(own[i]) > succession.StallTime {
			doubtful, cutOff = append(doubtful, own[i]), append(cutOff, o)
		} else {
			td.succession.FinishVote(ctx, own[i])
		}
	}
	err = errors.Join(err, td.collector.Pass(ctx, own, results))
	state.drifts = td.repair(ctx, own, results, state.drifts)
	for _, c := range td.table.In(meta.Pending) {
		if td.table.UnchangedFor(c) > succession.StallTime {
			doubtful, cutOff = append(doubtful, c), append(cutOff, quorum.Unanswered(c.Shard))
		}
	}
	td.router.Refresh(ctx, cutOff)
	err = errors.Join(err, td.succession.Retire(ctx, doubtful), td.succession.ExpireStaged(ctx), td.succession.Forget(ctx))
	td.table.ExpireExpectations()
	handingOver = slices.ContainsFunc(td.table.In(meta.Sealed), func(c *copies.Copy) bool { return td.table.UnchangedFor(c) < driftTime })
	for _, d := range state.drifts {
		drifting = drifting || d.urgent
	}
	return handingOver, drifting, err
}

// compare asks every holder of each live copy's shard for its tally.
func (td *Tidier) compare(ctx context.Context) ([]*copies.Copy, []*quorum.Result, error) {
	own := td.table.In(meta.Live)
	results, err := td.calls.Ask(ctx, quorum.Question{
		Shards: copies.ShardsOf(own),
		Op:     &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Tally: true, Trail: true}}},
		Enough: func(_ int, o *quorum.Result) bool { return o.Conclusive() && !td.calls.AwaitsAlive(o) },
	})
	return own, results, err
}
