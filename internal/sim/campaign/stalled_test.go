package campaign

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

// vote has every voter of a shard accept a motion, as if its proposer had died just after.
func (s scene) vote(on *protocol.Shard, motion *protocol.Motion) {
	for _, voter := range shard.Voters(on) {
		s.must(s.Up()[0].Do(func(ctx context.Context, m *swarm.Member) error {
			_, err := m.Shards.Call(ctx, voter.Peer, &protocol.Request{
				Parts: []*protocol.Part{{Shard: on.Id}}, Op: &protocol.Request_Vote{Vote: &protocol.Vote{Ballot: 1000, Motion: motion}},
			})
			return err
		}))
	}
}

func following(leader *protocol.Shard) *protocol.Motion {
	return &protocol.Motion{Kind: &protocol.Motion_Follow{Follow: leader}}
}

func holds(n *world.Node, id uint64) bool {
	return slices.ContainsFunc(n.Member.Shards.Holdings(), func(h shard.Holding) bool { return h.Shard.Id == id })
}

func TestFollowerOutlivesALeaderWhoseVotersHaveLeft(t *testing.T) {
	play(t, 3, 50, func(s scene) {
		s.must(change(s.Nodes[0], skewed(100), nil))
		s.settle()
		leader := s.Nodes[0].Member.Shards.Holdings()[0].Shard
		for _, old := range slices.Clone(s.Nodes) {
			s.Add()
			s.expect(old.Leave(time.Minute), "%s could not leave", old.Name)
		}
		s.settle()
		at := s.Up()[0]
		follower := at.Member.Shards.Holdings()[0].Shard
		s.vote(follower, following(leader))
		s.Script.Sleep(time.Minute)
		s.expect(!holds(at, follower.Id), "the follower still waits for its leader")
		s.settle()
		s.expectQuads(at, 100)
	})
}

func TestOnePartCopiedAheadKeepsNoRivalOut(t *testing.T) {
	play(t, 4, 1000, func(s scene) {
		s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			if _, err := m.ListShards(ctx); err != nil {
				return err
			}
			whole := m.Shards.Maps[keyspace.SPO].At([]byte{keyspace.SPO})
			to := s.Nodes[slices.IndexFunc(s.Nodes, func(n *world.Node) bool { return !holds(n, whole.Id) })]
			for end := range byte(2) {
				part := &protocol.Shard{
					Id: whole.Id, Generation: whole.Generation, Holders: whole.Holders,
					Region: &protocol.Region{Lo: whole.Region.Lo, Hi: []byte{keyspace.SPO, end + 1}},
				}
				if accepted, err := m.Shards.Stage(ctx, to.Member.Shards.Self(), &protocol.Stage{Shard: part}); !accepted {
					return errors.Join(fmt.Errorf("part %d was declined", end), err)
				}
			}
			return nil
		}))
		s.settle()
	})
}

func TestNoSuccessorGoesLiveBeforeEveryFollowerIsSealed(t *testing.T) {
	play(t, 6, 50, func(s scene) {
		near, far := s.Nodes[:3], s.Nodes[3:]
		// moveTo gives some nodes the shard at a key.
		moveTo := func(nodes []*world.Node, key ...byte) (moved *protocol.Shard) {
			s.must(nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
				if _, err := m.ListShards(ctx); err != nil {
					return err
				}
				old := m.Shards.Maps[key[0]].At(key)
				successor := &protocol.Shard{Region: old.Region, Place: old.Place}
				for _, n := range nodes {
					successor.Holders = append(successor.Holders, n.Member.Shards.Self())
				}
				err := m.Shards.Propose(ctx, []*protocol.Shard{old}, []*protocol.Shard{successor})
				moved = m.Shards.Maps[key[0]].At(key)
				return err
			}))
			return moved
		}
		leader, follower := moveTo(near, keyspace.Mail, 0), moveTo(far, keyspace.Mail, 0x20)
		s.Script.Sleep(100 * time.Millisecond)
		d := &protocol.Decision{Predecessors: []*protocol.Shard{leader, follower}}
		for i, old := range d.Predecessors {
			d.Successors = append(d.Successors, &protocol.Shard{
				Id: uint64(2*i + 1), Generation: shard.NextGeneration(d.Predecessors), Region: old.Region, Place: old.Place, Holders: old.Holders,
			})
		}
		s.vote(follower, following(leader))
		s.Partition(far...)
		s.vote(leader, &protocol.Motion{Kind: &protocol.Motion_Decision{Decision: d}})
		s.Script.Sleep(2 * time.Minute)
		s.expect(!holds(near[0], leader.Id), "the leader has not ended")
		s.expect(!holds(near[0], d.Successors[0].Id), "its successor is live, and so is the follower")
		s.Heal()
		s.settle()
	})
}

func TestNodeDoesNotLeaveWhileAShardIsOnItsWayToIt(t *testing.T) {
	play(t, 1, 50, func(s scene) {
		founder := s.Nodes[0]
		s.must(change(founder, skewed(20), nil))
		old := founder.Member.Shards.Holdings()[0].Shard
		leaver := s.Add()
		leaver.Role = member.Leaving
		heir := &protocol.Shard{Id: 1, Generation: old.Generation + 1, Region: old.Region, Place: old.Place, Holders: []*protocol.Holder{leaver.Member.Shards.Self()}}
		s.vote(old, &protocol.Motion{Kind: &protocol.Motion_Decision{Decision: &protocol.Decision{Predecessors: []*protocol.Shard{old}, Successors: []*protocol.Shard{heir}}}})
		s.expect(leaver.Leave(time.Minute), "it could not leave")
		s.Script.Sleep(time.Minute)
		s.settle()
		s.expectQuads(founder, 20)
	})
}
