package gate

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

// recorder is a Transport that keeps the calls.
type recorder []*protocol.Request

func (r *recorder) Call(_ context.Context, _ string, req *protocol.Request) (*protocol.Response, error) {
	*r = append(*r, req)
	return new(protocol.Response), nil
}

var (
	listing = level.Feature{Name: "listing", Level: 2, NeededBy: func(req *protocol.Request) bool { return req.GetList() != nil }}
	list    = &protocol.Request{Op: &protocol.Request_List{List: new(protocol.List)}}
	reserve = &protocol.Request{Caller: 7, Parts: []*protocol.Part{{}}, Op: &protocol.Request_Reserve{Reserve: &protocol.Reserve{Bytes: 9}}}
)

func storage(peer string, highest uint32) *protocol.Heartbeat {
	return &protocol.Heartbeat{Peer: peer, Role: string(member.Storage), Capacity: 1, HighestLevel: highest}
}

// mixedSwarm is at level 1, with the members "new" and "old".
func mixedSwarm(t *testing.T, self *protocol.Heartbeat) (*Gate, *member.Table, *recorder) {
	table, sent := member.NewTable(self, time.Now), new(recorder)
	for _, beat := range []*protocol.Heartbeat{storage("new", 2), storage("old", 0)} {
		if err := table.Hear(beat); err != nil {
			t.Fatal(err)
		}
	}
	return &Gate{Next: sent, Features: append(slices.Clone(level.Features), listing), Levels: table, Roster: table}, table, sent
}

func wantRefused(t *testing.T, g *Gate, peer string, req *protocol.Request, want string) {
	t.Helper()
	if _, err := g.Call(t.Context(), peer, req); err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func mustCall(t *testing.T, g *Gate, peer string, req *protocol.Request) {
	t.Helper()
	if _, err := g.Call(t.Context(), peer, req); err != nil {
		t.Fatal(err)
	}
}

func TestAFeatureThatMixesGoesOnlyToThoseWhoHaveIt(t *testing.T) {
	g, _, sent := mixedSwarm(t, storage("self", 2))
	wantRefused(t, g, "old", reserve, "the feature room-reservations needs level 2, and old speaks level 1: upgrade it")
	plain := new(protocol.Request)
	mustCall(t, g, "new", reserve)
	mustCall(t, g, "old", plain)

	want := proto.CloneOf(reserve)
	want.Needs = []string{"room-reservations"}
	if len(*sent) != 2 || !proto.Equal((*sent)[0], want) || (*sent)[1] != plain || reserve.Needs != nil {
		t.Errorf("%v were sent, and the caller's request is %v", *sent, reserve)
	}
}

func TestAnyOtherFeatureWaitsForTheSwarm(t *testing.T) {
	g, table, sent := mixedSwarm(t, storage("self", 2))
	wantRefused(t, g, "new", list, "the feature listing needs level 2, and the swarm is at level 1: upgrade old")

	if err := table.Meet(&protocol.Heartbeat{Peer: "old", Start: 1, Role: string(member.Storage), Capacity: 1, HighestLevel: 2}); err != nil {
		t.Fatal(err)
	}
	wantRefused(t, g, "new", list, "the feature listing needs level 2, and the swarm is at level 1: every member speaks it, so try again in a few seconds")

	if err := table.Raise(2); err != nil {
		t.Fatal(err)
	}
	mustCall(t, g, "old", list)
	if len(*sent) != 1 || !slices.Equal((*sent)[0].Needs, []string{"listing"}) {
		t.Errorf("%v were sent", *sent)
	}
}

func TestAHolderRefusesWhatItLacks(t *testing.T) {
	for _, c := range []struct {
		highest uint32
		needs   string
		refused bool
	}{{2, "room-reservations", false}, {1, "room-reservations", true}, {2, "of-a-later-level", true}} {
		g, _, _ := mixedSwarm(t, storage("self", c.highest))
		refusal := g.Refusal(&protocol.Request{Needs: []string{c.needs}})
		if strings.Contains(refusal.GetError(), c.needs) != c.refused || (refusal != nil) != c.refused {
			t.Errorf("%+v: got %v", c, refusal)
		}
	}
}
