package succession

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/protocol"
)

// ServeVote is the acceptor's side of the vote on a shard's succession. It answers once its vote is durable.
func (ag *Agent) ServeVote(parts []*protocol.Part, vote *protocol.Vote) ([]*protocol.Answer, error) {
	if len(parts) != 1 {
		return nil, meta.ErrOnePart
	}
	locked, err := ag.table.Lock(parts)
	if err != nil {
		return nil, err
	}
	defer locked.Unlock()
	answers := locked.Answers
	if answers[0].Standing != meta.Live {
		return answers, nil
	}
	c, answer := locked.Copies[0], answers[0]
	state := ag.table.VoteOf(c)
	answer.Promised, answer.Accepted, answer.Motion = state.Promised, state.Accepted, state.Motion
	answer.Refused = meta.Refuses(state.Promised, vote.GetBallot(), vote.GetMotion() != nil)
	if answer.Refused {
		return answers, nil
	}
	state.Promised = vote.Ballot
	if vote.Motion != nil {
		if !meta.Valid(vote.Motion.GetFollow()) && meta.CheckDecision(vote.Motion.GetDecision()) != nil || ag.router.CheckFit(vote.Motion.GetDecision()) != nil {
			return nil, errors.New("the motion is malformed")
		}
		state.Accepted, state.Motion = vote.Ballot, vote.Motion
	}
	return answers, locked.SetVote(c, state)
}

// FinishVote carries on a vote whose proposer has gone quiet.
func (ag *Agent) FinishVote(ctx context.Context, c *copies.Copy) {
	motion := ag.table.VoteOf(c).Motion
	if motion == nil || ag.table.UnchangedFor(c) < StallTime {
		return
	}
	if _, err := ag.conclude(ctx, c.Shard, motion); err != nil {
		ag.Logger.Debug("a stalled vote cannot be finished yet", "error", err)
	}
}
