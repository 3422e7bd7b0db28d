package read

import (
	"cmp"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// maxPollTries spaces are enough to get around any one shard.
const maxPollTries = 2

// outage is what a poll has found when no complete space is all in reach.
type outage struct {
	// reached has the IDs of the shards that have answered. The frontier is above every write to them that had been acknowledged.
	reached []uint64
	cause   error
}

// Poll moves this node's frontier up to every write that has been acknowledged, and returns it.
func (rd *Reader) Poll(ctx context.Context) (uint64, error) {
	out, err := rd.poll(ctx)
	if out != nil {
		err = out.cause
	}
	return rd.Clock.Frontier(), err
}

// poll asks a complete space whose shards all seem to be up. Failing that, it asks every shard that this node knows.
func (rd *Reader) poll(ctx context.Context) (*outage, error) {
	complete := rd.Complete
	// The history has every commit too, in a bounded number of shards.
	if rd.Clock.Frontier() != 0 {
		complete = slices.Concat([]byte{meta.HistorySpace}, complete)
	}
	var failure error
	for i, tries := 0, 0; i < len(complete) && tries < maxPollTries; i++ {
		if !rd.seemsUp(complete[i]) {
			continue
		}
		tries, failure = tries+1, rd.reach(ctx, complete[i])
		if failure == nil || ctx.Err() != nil {
			return nil, failure
		}
	}
	out, whole, err := rd.pollKnown(ctx, complete)
	out.cause = cmp.Or(out.cause, failure)
	switch {
	case err != nil || whole:
		return nil, err
	case len(out.reached) > 0 && out.cause != nil:
		return out, nil
	case failure != nil:
		return nil, failure
	}
	// This node may have only just started.
	return nil, rd.reach(ctx, complete[0])
}

func wholeSpace(space byte) region.Set {
	return region.Set{Spans: region.Spans{region.Prefix([]byte{space})}}
}

func (rd *Reader) seemsUp(space byte) bool {
	known, _ := rd.Router.Map(space).Cover(wholeSpace(space))
	return !slices.ContainsFunc(known, func(s *protocol.Shard) bool { return !rd.Router.SeemsUp(s) })
}

func (rd *Reader) reach(ctx context.Context, space byte) error {
	return rd.Router.Reach(ctx, quorum.Question{Op: quorum.ProbeOp(false), Thrifty: true}, []region.Set{wholeSpace(space)}, func(*quorum.Result) {})
}

// pollKnown asks once about each known shard of the spaces that are read at a stamp. It reports whether all of a complete space has answered.
func (rd *Reader) pollKnown(ctx context.Context, complete []byte) (out *outage, whole bool, err error) {
	var shards []*protocol.Shard
	var short [256]bool
	for _, space := range rd.Timed {
		known, gap := rd.Router.Map(space).Cover(wholeSpace(space))
		shards, short[space] = append(shards, known...), gap != nil
	}
	results, err := rd.Calls.Ask(ctx, quorum.Question{Shards: shards, Op: quorum.ProbeOp(false)})
	out = &outage{}
	for _, o := range results {
		rd.Router.NoteDecision(o.Decision())
		if o.MostLive() {
			out.reached = append(out.reached, o.Shard.Id)
			continue
		}
		short[meta.Space(o.Shard)] = true
		if !o.Ended() {
			out.cause = cmp.Or(out.cause, rd.Calls.Unavailable(o))
		}
	}
	return out, slices.ContainsFunc(complete, func(space byte) bool { return !short[space] }), err
}
