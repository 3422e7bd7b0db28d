// Package history keeps the swarm's commits, and reads them back. docs/commits.md describes the mechanism.
//
// The history has three parts. Holders keep the superseded versions of quads. Each commit has a note in the space H, with its
// time, author, message and counts. And a section of the charter says how much of both is to be kept.
//
//   - Look finds the present and the horizon. Past.Resolve turns what users type into a stamp between them, and Past.Log lists the commits.
//   - Changes visits what happened to some sets of keys between two stamps, each change with its stamp. Diff gives only the net effect.
//   - Revert undoes a commit.
//   - A Keeper tells the shard layer what it may collect.
//
// Invariants:
//
//   - Stamps are not times. A time comes only from a note, and stands for the state just before the first commit that is later.
//   - A state or a change that some holder may have collected is refused with fault.ErrHorizon, and never answered from what is left.
//   - Each holder judges the age of commits by its own wall clock, and a floor needs them all. So one clock that is ahead collects nothing.
package history

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// A swarm that has just reached level 2 is given openingPatience to open its history.
	openingPatience = 30 * time.Second
	openingPause    = 50 * time.Millisecond
	// maxAsked bounds the members that are asked for their frontiers at once.
	maxAsked = 32
)

// Past is the stretch of the history that can be read, as it was at one moment.
type Past struct {
	// Present is a stamp that no write acknowledged before that moment is above.
	Present uint64
	// Horizon is the earliest state, and HorizonTime the earliest time.
	Horizon     uint64
	HorizonTime time.Time
	// Within keeps Log, WritePatch and Revert to some graphs, as if no other had ever been written.
	Within rights.Filter

	shards *shard.Node
	record *protocol.HistoryRecord
	// oldest is the first commit above the horizon that is younger than the setting, or has the stamp 0.
	oldest Commit
}

// Look returns the history as it is now. The swarm must be at level 2.
func Look(ctx context.Context, n *shard.Node) (*Past, error) {
	present, err := awaitOpening(ctx, n)
	if err != nil {
		return nil, err
	}
	record, err := readRecord(ctx, n)
	if err != nil {
		return nil, err
	}
	return lookAt(ctx, n, present, record)
}

func awaitOpening(ctx context.Context, n *shard.Node) (present uint64, err error) {
	for began := n.Runtime.Now(); ; {
		present, err = n.Poll(ctx)
		if present != 0 || err != nil {
			return present, err
		}
		if !run.Within(n.Runtime, began, openingPatience) {
			return 0, fmt.Errorf("%w: the swarm has not opened its history yet", fault.ErrUnavailable)
		}
		if err := run.Sleep(ctx, n.Runtime, openingPause); err != nil {
			return 0, err
		}
	}
}

func lookAt(ctx context.Context, n *shard.Node, present uint64, record *protocol.HistoryRecord) (*Past, error) {
	p := &Past{shards: n, record: record, Horizon: max(store.Era, record.Cut, record.Broken), HorizonTime: time.UnixMicro(record.CutTime)}
	p.Present = max(present, n.Frontier())
	return p, p.forget(ctx, n.Runtime.Now().Add(-keepOf(record)))
}

// forgetAll moves the horizon up to the present.
func (p *Past) forgetAll() {
	p.Horizon, p.HorizonTime = p.Present, p.shards.Runtime.Now()
}

// forget moves the horizon up to the last commit that is no later than a time, and that no later one comes before.
func (p *Past) forget(ctx context.Context, upTo time.Time) error {
	if upTo.After(p.HorizonTime) {
		p.HorizonTime = upTo
	}
	first, floor, err := p.firstAfter(ctx, upTo)
	if err != nil {
		return err
	}
	p.oldest, p.Horizon = first, max(p.Horizon, max(floor, 1)-1)
	return p.notes(ctx, allNotes(), p.Horizon, p.justBefore(first), 1, func(c Commit) (more bool, err error) {
		if !c.Time.After(upTo) {
			p.Horizon = uint64(c.ID)
		}
		return c.Time.After(upTo), nil
	})
}

// justBefore returns the present if there is no such commit.
func (p *Past) justBefore(c Commit) uint64 {
	if c.ID == 0 {
		return p.Present
	}
	return uint64(c.ID) - 1
}

// Resolve returns the stamp of the state at a moment. That is fault.ErrHorizon if it lies before the horizon.
func (p *Past) Resolve(ctx context.Context, m Moment) (uint64, error) {
	if m.isCommit {
		return m.stamp, p.check(ctx, m)
	}
	at := m.timeFrom(p.shards.Runtime.Now())
	if at.Before(p.HorizonTime) && !m.isNow() {
		return 0, p.tooEarly(m.text)
	}
	first, floor, err := p.firstAfter(ctx, at)
	if stamp := p.justBefore(first); err != nil || floor <= stamp+1 {
		return stamp, err
	}
	return 0, p.tooEarly(m.text)
}

func (p *Past) check(ctx context.Context, m Moment) error {
	switch {
	case m.stamp < p.Horizon:
		return p.tooEarly(m.text)
	case !Reaches(ctx, p.shards, m.stamp):
		return fault.Mark(fault.ErrConflict, fmt.Errorf("the commit %s lies in the future: this swarm has only come to %s", m.text, source.CommitID(p.Present)))
	}
	p.Present = max(p.Present, m.stamp)
	return nil
}

func (p *Past) tooEarly(what string) error {
	reason := fmt.Sprintf("`settings history` is %s", FormatAge(keepOf(p.record)))
	if p.Horizon == p.record.Broken {
		reason = "`recover` was run then"
	}
	horizon := "the time " + p.HorizonTime.UTC().Add(time.Second-1).Format(time.RFC3339)
	if p.Horizon > store.Era {
		horizon = fmt.Sprintf("the commit %s and %s", source.CommitID(p.Horizon), horizon)
	}
	return fault.Mark(fault.ErrHorizon, fmt.Errorf("%s lies before the horizon of the history, which is %s; %s", what, horizon, reason))
}

// Reaches reports whether the swarm's frontier has come to a stamp. If so, this node's has too, and it may read there.
func Reaches(ctx context.Context, n *shard.Node, stamp uint64) bool {
	if stamp <= n.Frontier() {
		return true
	}
	if frontier, _ := n.Poll(ctx); stamp <= frontier {
		return true
	}
	// A read that was chosen at one holder's frontier need not be known to a whole index.
	members := slices.DeleteFunc(slices.Clone(n.Roster.Members()), func(m member.Member) bool { return !m.Alive || !n.Believes(m.Peer) })
	run.Each(n.Runtime, len(members), maxAsked, func(i int) {
		if stamp > n.Frontier() {
			_, _ = n.Call(ctx, members[i].Peer, &protocol.Request{Op: &protocol.Request_Probe{Probe: &protocol.Probe{}}}) // any reply moves the frontier
		}
	})
	return stamp <= n.Frontier()
}
