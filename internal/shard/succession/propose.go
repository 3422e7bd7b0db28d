package succession

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxFollowing bounds the shards of one proposal that vote at a time.
const maxFollowing = 64

// ErrOvertaken means that a shard ended by another proposal than the caller's.
var ErrOvertaken = errors.New("another proposal was decided first")

// Propose tries to replace shards by successors over the same keys. It takes the
// successors' regions, holders, places and expected sizes, and gives them their IDs and
// generation, which is NextGeneration. After an error the proposal may yet be decided.
func (ag *Agent) Propose(ctx context.Context, old, successors []*protocol.Shard) error {
	d := &protocol.Decision{Predecessors: slices.Clone(old)}
	// Shards follow only lower IDs, so none wait in a circle.
	slices.SortFunc(d.Predecessors, func(a, b *protocol.Shard) int { return cmp.Compare(a.Id, b.Id) })
	for _, s := range successors {
		d.Successors = append(d.Successors, &protocol.Shard{
			Id: ag.Runtime.Random() | 1, Generation: meta.NextGeneration(old),
			Region: s.Region, Holders: s.Holders, Place: s.Place, Expected: s.Expected,
		})
	}
	if err := meta.CheckDecision(d); err != nil {
		return err
	}
	leader, followers := d.Predecessors[0], d.Predecessors[1:]
	follow := &protocol.Motion{Kind: &protocol.Motion_Follow{Follow: leader}}
	release := func() error {
		errs := make([]error, len(followers))
		run.Each(ag.Runtime, len(followers), maxFollowing, func(i int) { _, errs[i] = ag.conclude(ctx, followers[i], follow) })
		return cmp.Or(cmp.Or(errs...), ErrOvertaken)
	}
	// The followers agree together, or the first of many would stall before the leader's vote.
	agreed, errs := make([]*protocol.Motion, len(followers)), make([]error, len(followers))
	run.Each(ag.Runtime, len(followers), maxFollowing, func(i int) { agreed[i], errs[i] = ag.agree(ctx, followers[i], follow) })
	if err := cmp.Or(errs...); err != nil {
		return err
	}
	if slices.ContainsFunc(agreed, func(m *protocol.Motion) bool { return m.GetFollow().GetId() != leader.Id }) {
		return release()
	}
	decided, err := ag.conclude(ctx, leader, motionFor(d))
	if err != nil || decided.Successors[0].Id == d.Successors[0].Id {
		return err
	}
	return release()
}

func motionFor(d *protocol.Decision) *protocol.Motion {
	return &protocol.Motion{Kind: &protocol.Motion_Decision{Decision: d}}
}

// renewal is the decision that a shard goes on as it is. Every node derives the same one.
func renewal(s *protocol.Shard) *protocol.Decision {
	id := s.Id*0x9e3779b97f4a7c15 + 0x7f4a7c15
	return &protocol.Decision{
		Predecessors: []*protocol.Shard{s},
		Successors: []*protocol.Shard{{
			Id: id ^ id>>31 | 1, Generation: s.Generation + 1, Region: s.Region, Holders: s.Holders, Place: s.Place,
		}},
	}
}

// conclude ends a shard, by the motion unless another got there first, and tells the holders.
func (ag *Agent) conclude(ctx context.Context, s *protocol.Shard, motion *protocol.Motion) (*protocol.Decision, error) {
	agreed, err := ag.agree(ctx, s, motion)
	if err != nil {
		return nil, err
	}
	d := agreed.GetDecision()
	if leader := agreed.GetFollow(); leader != nil {
		d, err = ag.conclude(ctx, leader, motionFor(renewal(leader)))
		// The leader may have ended so long ago that its voters have forgotten how, or have left.
		if errors.Is(err, errForgotten) || errors.Is(err, fault.ErrUnavailable) && ag.router.IsSuperseded(ctx, leader) {
			err = ag.leftOut(ctx, s)
		}
		if err != nil {
			return nil, err
		}
		if meta.HasShard(d.GetPredecessors(), s.Id) {
			return d, nil
		}
		d = renewal(s)
	}
	ag.router.NoteDecision(d)
	_, err = ag.calls.Ask(ctx, quorum.Question{
		Shards: slices.Concat(d.Predecessors, d.Successors),
		Op:     quorum.LearnOp(d),
		Enough: func(_ int, o *quorum.Result) bool { return !ag.calls.AwaitsAlive(o) },
	})
	return d, err
}

// agree runs single-decree Paxos among a shard's voters and returns the chosen motion.
func (ag *Agent) agree(ctx context.Context, s *protocol.Shard, motion *protocol.Motion) (*protocol.Motion, error) {
	var o *quorum.Result
	vote := func(ballot uint64, m *protocol.Motion) error {
		op := &protocol.Request{Op: &protocol.Request_Vote{Vote: &protocol.Vote{Ballot: ballot, Motion: m}}}
		var err error
		o, err = ag.calls.AskVoters(ctx, s, op, false)
		return err
	}
	ballot := ag.calls.BallotAbove(0)
	for attempt := range quorum.MaxBallots {
		if err := vote(ballot, nil); err != nil {
			return nil, err
		}
		if o.Most(meta.Granted) {
			chosen := cmp.Or(o.LastAccepted().GetMotion(), motion)
			if err := vote(ballot, chosen); err != nil {
				return nil, err
			}
			if o.Most(meta.Granted) {
				return chosen, nil
			}
		}
		if d := o.Decision(); d != nil {
			return motionFor(d), meta.CheckDecision(d)
		}
		if o.Forgotten() {
			return nil, errForgotten
		}
		if !o.Reachable() {
			break
		}
		ballot = ag.calls.BallotAbove(max(ballot, o.HighestPromise()))
		if err := ag.calls.BackOff(ctx, attempt); err != nil {
			return nil, err
		}
	}
	return nil, ag.calls.Unavailable(o)
}

// leftOut checks that a shard whose leader is superseded was no part of its decision.
// If it had been, it would have no live majority.
func (ag *Agent) leftOut(ctx context.Context, follower *protocol.Shard) error {
	o, err := ag.calls.AskVoters(ctx, follower, quorum.ProbeOp(false), false)
	if err == nil && !o.MostLive() {
		err = ag.calls.Unavailable(o)
	}
	return err
}
