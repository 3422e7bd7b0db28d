package balance

import (
	"cmp"
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/protocol"
)

// change is one succession worth proposing, or an offer that another node may make into one.
type change struct {
	// why completes "N shards ...".
	why        string
	old        []shard.Holding
	successors []*protocol.Shard
	ahead      []copyAhead
	// mustAnswer are holders of the first old shard that are asked for it just before the proposal.
	mustAnswer []*protocol.Holder
	// offer, unless nil, is called in place of a proposal.
	offer func(ctx context.Context) error

	// The rest may be nil, and only Pass calls them.

	// held reports that the change should wait.
	held func() bool
	// prepare fills in what takes reading the shard.
	prepare func(c *change) error
	// done hears the outcome.
	done func(err error)
}

// copyAhead is what a new holder copies before the old shard is sealed.
type copyAhead struct {
	to    *protocol.Holder
	stage *protocol.Stage
}

func replacement(why string, old []shard.Holding, successors ...*protocol.Shard) change {
	return change{why: why, old: old, successors: successors}
}

var errDeclined = errors.New("the new holder has enough already")

func (b *Balancer) make(ctx context.Context, c change) error {
	if c.offer != nil {
		return c.offer(ctx)
	}
	if c.prepare != nil {
		if err := c.prepare(&c); err != nil {
			return err
		}
	}
	for _, a := range c.ahead {
		if accepted, err := b.Shards.Stage(ctx, a.to, a.stage); !accepted {
			return cmp.Or(err, errDeclined)
		}
	}
	for _, h := range c.mustAnswer {
		probe := &protocol.Request{
			Incarnation: h.Incarnation, Parts: []*protocol.Part{{Shard: c.old[0].Shard.Id}}, Op: &protocol.Request_Probe{Probe: &protocol.Probe{}},
		}
		if _, err := b.Shards.Call(ctx, h.Peer, probe); err != nil {
			return err
		}
	}
	return b.Shards.Propose(ctx, shardsOf(c.old), c.successors)
}

func shardsOf(holdings []shard.Holding) []*protocol.Shard {
	shards := make([]*protocol.Shard, len(holdings))
	for i, h := range holdings {
		shards[i] = h.Shard
	}
	return shards
}
