package campaign

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

func call(from, to *world.Node, req *protocol.Request) (resp *protocol.Response, err error) {
	err = from.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		resp, err = m.Shards.Call(ctx, to.Name, req)
		return err
	})
	return resp, err
}

// expectSaneClocks also expects a put and a delete to work.
func expectSaneClocks(s story.Story, nodes []*world.Node) {
	quads := story.Quads(4)
	s.Change(nodes[0], quads, nil)
	s.Change(nodes[1], nil, quads[:2])
	for _, n := range nodes {
		s.ExpectContents(n, quads[2:])
		lead := time.UnixMicro(int64(n.Member.Shards.StampAbove(0) - store.Era)).Sub(n.Process.Now())
		s.Expect(lead.Abs() < time.Minute && len(n.Unfit) == 0, "%s is %v ahead, and has heard %v", n.Name, lead, n.Unfit)
	}
}

func TestGuardNothingIsTakenFromAReadersReply(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		members, reader := s.Nodes, s.Add()
		reader.Role, reader.Reader = member.Client, true
		self := members[0].Member.Shards.Self()
		for _, lie := range []*protocol.Response{
			{Clock: store.Era + uint64(reader.Process.Now().AddDate(5, 0, 0).UnixMicro())},
			{Verdict: &protocol.Verdict{From: 1, Lost: []uint64{self.Incarnation}}},
			{Seen: &protocol.Age{Store: self.Incarnation, Syncs: 1 << 40}},
			{Shards: []*protocol.Shard{{Id: 1}}},
		} {
			reader.Lie = lie
			_, err := call(members[0], reader, &protocol.Request{Op: &protocol.Request_List{List: &protocol.List{}}})
			s.Expect(err != nil && strings.Contains(err.Error(), "counts for nothing"), "a call that gets the reply %v ends in %v", lie, err)
		}
		expectSaneClocks(s, members)
	})
}

func TestGuardClocksFromMembersAreBounded(t *testing.T) {
	story.Tell(t, 1, 3, 3, func(s story.Story) {
		a, b := s.Nodes[0], s.Nodes[1]
		nextYear := store.Era + uint64(a.Process.Now().AddDate(1, 0, 0).UnixMicro())
		for _, req := range []*protocol.Request{
			{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Clock: 1 << 63}}},
			{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Clock: nextYear}}},
			{Op: &protocol.Request_Recovery{Recovery: &protocol.Recovery{Clock: nextYear}}},
			{Op: &protocol.Request_Apply{Apply: &protocol.Apply{Stamp: 1<<62 - 1}}},
		} {
			_, err := call(a, b, req)
			s.Expect(err != nil && strings.Contains(err.Error(), "days ahead"), "%v ends in %v", req, err)
		}
		b.Lie = &protocol.Response{Clock: 1 << 63}
		_, err := call(a, b, &protocol.Request{Op: &protocol.Request_List{List: &protocol.List{}}})
		s.Expect(err != nil && strings.Contains(err.Error(), "days ahead"), "a reply out of bounds ends in %v", err)
		b.Lie = nil
		expectSaneClocks(s, s.Nodes)
	})
}
