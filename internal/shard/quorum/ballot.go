package quorum

import (
	"context"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/protocol"
)

// MaxBallots bounds the rounds that one proposer spends competing with others.
const MaxBallots = 10

// AskVoters puts one phase of Paxos to a shard's voters. It waits until a majority has granted it, or none can be expected to.
func (cl *Client) AskVoters(ctx context.Context, s *protocol.Shard, op *protocol.Request, thrifty bool) (*Result, error) {
	results, err := cl.Ask(ctx, Question{
		Shards:  []*protocol.Shard{s},
		Op:      op,
		Thrifty: thrifty,
		Part: func(_, h int) *protocol.Part {
			if h >= len(meta.Voters(s)) {
				return nil
			}
			return &protocol.Part{Shard: s.Id}
		},
		Enough: func(_ int, o *Result) bool { return cl.Decided(o) },
	})
	if err != nil {
		return nil, err
	}
	return results[0], nil
}

// BallotAbove need not be unique: a promise is given only to a strictly higher
// ballot, so of two proposers with one ballot at most one gets a majority.
func (cl *Client) BallotAbove(ballot uint64) uint64 { return ballot + 2 + cl.Runtime.Random()%64 }

// BackOff sleeps for a random time that grows with the attempt, so that rival proposers fall out of step.
func (cl *Client) BackOff(ctx context.Context, attempt int) error {
	limit := uint64(4 * time.Millisecond << min(attempt, 7))
	return run.Sleep(ctx, cl.Runtime, time.Duration(cl.Runtime.Random()%limit))
}

// LastAccepted returns the granting answer with the highest accepted ballot, or nil.
func (o *Result) LastAccepted() *protocol.Answer {
	var last *protocol.Answer
	for _, r := range o.Replies {
		if meta.Granted(r.Answer) && r.Accepted > last.GetAccepted() {
			last = r.Answer
		}
	}
	return last
}

// HighestPromise returns the highest ballot that any holder has promised.
func (o *Result) HighestPromise() uint64 {
	var highest uint64
	for _, r := range o.Replies {
		highest = max(highest, r.GetPromised())
	}
	return highest
}
