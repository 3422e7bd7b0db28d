package succession

import (
	"context"
	"errors"
	"time"

	"github.com/triplemesh/triplemesh/internal/shard/copies"
	"github.com/triplemesh/triplemesh/internal/shard/meta"
	"github.com/triplemesh/triplemesh/internal/shard/quorum"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// stageLife is how long a copy made ahead waits for its decision.
const stageLife = 30 * time.Second

// Stage has a node copy a shard ahead of holding it, so that the pause at sealing
// is short. The node may decline, as protocol.Stage says.
func (ag *Agent) Stage(ctx context.Context, to *protocol.Holder, stage *protocol.Stage) (accepted bool, err error) {
	resp, err := ag.calls.Call(ctx, to.Peer, &protocol.Request{
		Incarnation: to.Incarnation,
		Op:          &protocol.Request_Stage{Stage: stage},
	})
	return resp.GetYes(), err
}

// ServeStage copies a shard ahead, and reports whether it has.
func (ag *Agent) ServeStage(ctx context.Context, stage *protocol.Stage) (bool, error) {
	s := stage.GetShard()
	if !meta.Valid(s) || ag.router.Map(meta.Space(s)) == nil {
		return false, errors.New("the shard is malformed")
	}
	if err := ag.keeper.CheckRoomForShard(ctx, 0); err != nil {
		return false, err
	}
	c, err := ag.table.AddStaged(stage)
	if errors.Is(err, copies.ErrOtherPart) {
		// Without a ceiling the copy only saves time. Two rivals that were each declined at one node would keep each other out for good.
		return stage.Ceiling == 0, nil
	} else if c == nil {
		return false, err
	}
	err = copies.ErrNoCopy
	for _, h := range s.Holders {
		if err != nil && h.Peer != ag.Peer && ag.Alive(h.Peer) {
			err = ag.puller.Pull(ctx, c, h, s.Id, region.Of(s.Region))
		}
	}
	if err != nil {
		return false, errors.Join(err, ag.table.Drop(c))
	}
	return true, nil
}

// ExpireStaged drops the copies made ahead for proposals that lost or were never made.
func (ag *Agent) ExpireStaged(ctx context.Context) error {
	own := ag.table.In(meta.Staged)
	results, err := ag.calls.Ask(ctx, quorum.Question{Shards: copies.ShardsOf(own), Op: quorum.ProbeOp(false)})
	for i, o := range results {
		if d := o.Decision(); d != nil {
			err = errors.Join(err, ag.Learn(d))
		} else if ag.table.UnchangedFor(own[i]) > stageLife {
			err = errors.Join(err, ag.table.Drop(own[i]))
		}
	}
	return err
}
