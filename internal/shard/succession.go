package shard

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxBallots bounds the rounds that one proposer spends competing with others.
const maxBallots = 10

// ErrOvertaken means that a shard ended by another proposal than the caller's.
var ErrOvertaken = errors.New("another proposal was decided first")

// Propose tries to replace shards by successors over the same keys. It takes the
// successors' regions, holders, places and expected sizes, and gives them their IDs and
// generation, which is NextGeneration. After an error the proposal may yet be decided.
func (n *Node) Propose(ctx context.Context, old, successors []*protocol.Shard) error {
	d := &protocol.Decision{Predecessors: slices.Clone(old)}
	// Shards follow only lower IDs, so none wait in a circle.
	slices.SortFunc(d.Predecessors, func(a, b *protocol.Shard) int { return cmp.Compare(a.Id, b.Id) })
	for _, s := range successors {
		d.Successors = append(d.Successors, &protocol.Shard{
			Id: n.Runtime.Random() | 1, Generation: NextGeneration(old),
			Region: s.Region, Holders: s.Holders, Place: s.Place, Expected: s.Expected,
		})
	}
	if err := checkDecision(d); err != nil {
		return err
	}
	leader, followers := d.Predecessors[0], d.Predecessors[1:]
	follow := &protocol.Motion{Kind: &protocol.Motion_Follow{Follow: leader}}
	release := func(bound []*protocol.Shard) error {
		for _, s := range bound {
			if _, err := n.conclude(ctx, s, follow); err != nil {
				return err
			}
		}
		return ErrOvertaken
	}
	for i, s := range followers {
		agreed, err := n.agree(ctx, s, follow)
		if err != nil {
			return err
		}
		if agreed.GetFollow().GetId() != leader.Id {
			return release(followers[:i+1])
		}
	}
	decided, err := n.conclude(ctx, leader, motionFor(d))
	if err != nil || decided.Successors[0].Id == d.Successors[0].Id {
		return err
	}
	return release(followers)
}

// NextGeneration returns the generation of the successors of some shards.
func NextGeneration(old []*protocol.Shard) uint64 {
	var highest uint64
	for _, s := range old {
		highest = max(highest, s.Generation)
	}
	return highest + 1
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
func (n *Node) conclude(ctx context.Context, s *protocol.Shard, motion *protocol.Motion) (*protocol.Decision, error) {
	agreed, err := n.agree(ctx, s, motion)
	if err != nil {
		return nil, err
	}
	d := agreed.GetDecision()
	if leader := agreed.GetFollow(); leader != nil {
		d, err = n.conclude(ctx, leader, motionFor(renewal(leader)))
		// The leader may have ended so long ago that its voters have forgotten how, or have left.
		if errors.Is(err, errForgotten) || errors.Is(err, fault.ErrUnavailable) && n.isSuperseded(ctx, leader) {
			err = n.leftOut(ctx, s)
		}
		if err != nil {
			return nil, err
		}
		if hasShard(d.GetPredecessors(), s.Id) {
			return d, nil
		}
		d = renewal(s)
	}
	n.noteDecision(d)
	_, err = n.ask(ctx, question{
		shards: slices.Concat(d.Predecessors, d.Successors),
		op:     learnOp(d),
		enough: func(_ int, o *outcome) bool { return !n.awaitsAlive(o) },
	})
	return d, err
}

// agree runs single-decree Paxos among a shard's voters and returns the chosen motion.
func (n *Node) agree(ctx context.Context, s *protocol.Shard, motion *protocol.Motion) (*protocol.Motion, error) {
	var o *outcome
	vote := func(ballot uint64, m *protocol.Motion) error {
		op := &protocol.Request{Op: &protocol.Request_Vote{Vote: &protocol.Vote{Ballot: ballot, Motion: m}}}
		var err error
		o, err = n.askVoters(ctx, s, op, false)
		return err
	}
	ballot := n.ballotAbove(0)
	for attempt := range maxBallots {
		if err := vote(ballot, nil); err != nil {
			return nil, err
		}
		if o.most(granted) {
			chosen := cmp.Or(o.lastAccepted().GetMotion(), motion)
			if err := vote(ballot, chosen); err != nil {
				return nil, err
			}
			if o.most(granted) {
				return chosen, nil
			}
		}
		if d := o.decision(); d != nil {
			return motionFor(d), checkDecision(d)
		}
		if o.forgotten() {
			return nil, errForgotten
		}
		if !o.reachable() {
			break
		}
		ballot = n.ballotAbove(max(ballot, o.highestPromise()))
		if err := n.backOff(ctx, attempt); err != nil {
			return nil, err
		}
	}
	return nil, n.unavailable(o)
}

func (n *Node) askVoters(ctx context.Context, s *protocol.Shard, op *protocol.Request, sparing bool) (*outcome, error) {
	outcomes, err := n.ask(ctx, question{
		shards:  []*protocol.Shard{s},
		op:      op,
		sparing: sparing,
		part: func(_, h int) *protocol.Part {
			if h >= len(Voters(s)) {
				return nil
			}
			return &protocol.Part{Shard: s.Id}
		},
		enough: func(_ int, o *outcome) bool {
			return o.most(granted) || o.decision() != nil || o.mostLive() && !n.awaitsAlive(o)
		},
	})
	if err != nil {
		return nil, err
	}
	return outcomes[0], nil
}

// ballotAbove need not be unique: a promise is given only to a strictly higher
// ballot, so of two proposers with one ballot at most one gets a majority.
func (n *Node) ballotAbove(ballot uint64) uint64 { return ballot + 2 + n.Runtime.Random()%64 }

func (n *Node) backOff(ctx context.Context, attempt int) error {
	limit := uint64(4 * time.Millisecond << min(attempt, 7))
	return run.Sleep(ctx, n.Runtime, time.Duration(n.Runtime.Random()%limit))
}

func granted(a *protocol.Answer) bool { return isLive(a) && !a.Refused }

// lastAccepted returns the granting answer with the highest accepted ballot, or nil.
func (o *outcome) lastAccepted() *protocol.Answer {
	var last *protocol.Answer
	for _, r := range o.replies {
		if granted(r.Answer) && r.Accepted > last.GetAccepted() {
			last = r.Answer
		}
	}
	return last
}

func (o *outcome) highestPromise() uint64 {
	var highest uint64
	for _, r := range o.replies {
		highest = max(highest, r.GetPromised())
	}
	return highest
}

// acceptor is a voter's state in the vote on its shard's succession.
type acceptor struct {
	promised, accepted uint64
	motion             *protocol.Motion
}

func refuses(promised, ballot uint64, accept bool) bool {
	return ballot < promised || ballot == promised && !accept
}

func (n *Node) serveVote(parts []*protocol.Part, vote *protocol.Vote) ([]*protocol.Answer, error) {
	if len(parts) != 1 {
		return nil, errOnePart
	}
	n.writing.Lock()
	defer n.writing.Unlock()
	answers, copies, err := n.standings(parts, false)
	if err != nil || answers[0].Standing != live {
		return answers, err
	}
	c, answer := copies[0], answers[0]
	state := c.vote
	answer.Promised, answer.Accepted, answer.Motion = state.promised, state.accepted, state.motion
	if answer.Refused = refuses(state.promised, vote.GetBallot(), vote.GetMotion() != nil); answer.Refused {
		return answers, nil
	}
	if state.promised = vote.Ballot; vote.Motion != nil {
		if !Valid(vote.Motion.GetFollow()) && checkDecision(vote.Motion.GetDecision()) != nil || n.checkFit(vote.Motion.GetDecision()) != nil {
			return nil, errors.New("the motion is malformed")
		}
		state.accepted, state.motion = vote.Ballot, vote.Motion
	}
	if err := n.persist(c.record(true, state, c.marks)); err != nil {
		return nil, err
	}
	n.mu.Lock()
	c.vote, c.since = state, n.Runtime.Now()
	n.mu.Unlock()
	return answers, nil
}
