// Package register keeps values that change only by agreement among the voters of the shard that holds their key.
//
// Each change is a round of Paxos on the whole value, as in CASPaxos. The proposer has a majority promise its ballot,
// takes the value with the highest accepted ballot among their answers, applies a function to it, and has a majority
// accept the result. Accepting a ballot also promises the next one to the same proposer, so its next change takes one round trip.
//
// An acceptor's promise and accepted value are two ordinary entries, stamped with their ballots. So repair and
// succession carry a register like any other keys. Its shard must never be split between the two entries.
//
// Its invariants:
//
//   - A ballot never carries two values, and an answer is given only once it is durable.
//   - FirstBallot skips the promise, so only one node may ever use it on a register.
//   - Tombstones stamped with logkey.ClosedBit close a register for good. By the time that they are collected,
//     the copy's fence refuses every proposal that was under way.
package register

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/shard/clock"
	"github.com/triplemesh/triplemesh/internal/shard/deliver"
	"github.com/triplemesh/triplemesh/internal/shard/local"
	"github.com/triplemesh/triplemesh/internal/shard/logkey"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/shard/route"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// FirstBallot needs no prepare, since none is lower. Only one node may use it.
	FirstBallot = 1
	// maxThriftyBytes is the size up to which a value costs less to send again than a call does.
	maxThriftyBytes = 16 << 10
)

// ClosedError says that a register is closed, and carries the note left on it.
type ClosedError struct{ Note []byte }

func (*ClosedError) Error() string { return "the register is closed" }

// Registers proposes changes from one node. It is safe for concurrent use.
type Registers struct {
	*local.Env
	clock  *clock.Clock
	calls  *quorum.Client
	router *route.Router
	sender *deliver.Sender
}

// New returns one node's access to the swarm's registers.
func New(env *local.Env, clock *clock.Clock, calls *quorum.Client, router *route.Router, sender *deliver.Sender) *Registers {
	return &Registers{Env: env, clock: clock, calls: calls, router: router, sender: sender}
}

// Change replaces a register's value, at first empty, by a function of it, as one
// step. change may run several times, also on its own earlier result, and its
// error ends the call. No register's key may start with another's.
func (rg *Registers) Change(ctx context.Context, key []byte, change func(old []byte) ([]byte, error)) ([]byte, error) {
	return rg.NewProposer(key).Change(ctx, change)
}

// Ask returns the answers of a live majority of the register's shard.
func (rg *Registers) Ask(ctx context.Context, r *protocol.Register, thrifty bool) (*quorum.Result, error) {
	wait := rg.router.NewRetry()
	r.Current = true
	for {
		s, err := rg.router.ShardAt(ctx, r.Key, r.Key)
		if err != nil {
			return nil, err
		}
		o, err := rg.calls.AskVoters(ctx, s, &protocol.Request{Op: &protocol.Request_Register{Register: r}}, thrifty)
		if err != nil {
			return nil, err
		}
		if err := rg.Closed(o); err != nil {
			return nil, err
		}
		if o.MostLive() {
			return o, nil
		}
		if err := wait.After(ctx, []*quorum.Result{o}); err != nil {
			return nil, err
		}
	}
}

// Closed returns a ClosedError if any voter has answered so, and otherwise nil.
func (rg *Registers) Closed(o *quorum.Result) error {
	for _, answered := range o.Replies {
		if answered.GetPromised() >= logkey.ClosedBit {
			return &ClosedError{Note: answered.Output}
		}
	}
	return nil
}
