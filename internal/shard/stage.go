package shard

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
)

// stageLife is how long a copy made ahead waits for its decision.
const stageLife = 30 * time.Second

var errOtherPart = errors.New("another part of the shard has been copied ahead")

// Stage has a node copy a shard ahead of holding it, so that the pause at sealing
// is short. The node may decline, as protocol.Stage says.
func (n *Node) Stage(ctx context.Context, to *protocol.Holder, stage *protocol.Stage) (accepted bool, err error) {
	resp, err := n.Call(ctx, to.Peer, &protocol.Request{
		Incarnation: to.Incarnation,
		Op:          &protocol.Request_Stage{Stage: stage},
	})
	return resp.GetYes(), err
}

func (n *Node) serveStage(ctx context.Context, stage *protocol.Stage) (bool, error) {
	s := stage.GetShard()
	if !Valid(s) || n.Maps[Space(s)] == nil {
		return false, errors.New("the shard is malformed")
	}
	if err := n.checkRoomForShard(ctx, 0); err != nil {
		return false, err
	}
	c, err := n.reserve(stage)
	if errors.Is(err, errOtherPart) {
		// Without a ceiling the copy only saves time. Two rivals that were each declined at one node would keep each other out for good.
		return stage.Ceiling == 0, nil
	} else if c == nil {
		return false, err
	}
	err = errNoCopy
	for _, h := range s.Holders {
		if err != nil && h.Peer != n.Peer && n.alive(h.Peer) {
			err = n.pull(ctx, c, h, s.Id, region.Of(s.Region))
		}
	}
	if err != nil {
		return false, errors.Join(err, n.drop(c))
	}
	return true, nil
}

// reserve returns the copy to fill, or nil to decline.
func (n *Node) reserve(stage *protocol.Stage) (*held, error) {
	s := stage.Shard
	n.writing.Lock()
	defer n.writing.Unlock()
	// A bound move stages part of a zone, so one ID may come with different regions.
	switch c := n.staged[s.Id]; {
	case c != nil && proto.Equal(c.shard.Region, s.Region):
		return c, nil
	case c != nil:
		return nil, errOtherPart
	case n.copies[s.Id] != nil:
		return nil, nil
	}
	entries, shards := n.Load(stage.Spaces)
	if stage.Ceiling != 0 && (!n.Counted() || entries+stage.Entries+uint64(shards)+1 > stage.Ceiling) {
		return nil, nil
	}
	// The record lets a restart find the entries and erase them.
	if err := n.Store.SetRecords(record(stageRecords, s.Id, &protocol.Copy{Shard: s})); err != nil {
		return nil, err
	}
	c := &held{shard: s, entries: stage.Entries}
	n.mu.Lock()
	n.add(n.staged, c)
	n.mu.Unlock()
	return c, nil
}

// expireStaged drops the copies made ahead for proposals that lost or were never made.
func (n *Node) expireStaged(ctx context.Context) error {
	copies := n.copiesIn(unknown)
	outcomes, err := n.ask(ctx, question{shards: shardsOf(copies), op: probeOp(false)})
	for i, o := range outcomes {
		if d := o.decision(); d != nil {
			err = errors.Join(err, n.learn(d))
		} else if n.age(copies[i]) > stageLife {
			err = errors.Join(err, n.drop(copies[i]))
		}
	}
	return err
}
