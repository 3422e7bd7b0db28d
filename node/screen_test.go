package node

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
)

func openOnLoopback(t *testing.T, config Config) *Node {
	t.Helper()
	config.DataDir, config.Listen = t.TempDir(), []string{"/ip4/127.0.0.1/tcp/0"}
	n, err := Open(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func TestHoldersKeepAReaderToReading(t *testing.T) {
	holder := openOnLoopback(t, Config{})
	token, err := holder.Invite("reader", time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	reader := openOnLoopback(t, Config{Invite: token})
	refuses := func(req *protocol.Request) bool {
		resp, err := reader.network.RPC().Call(t.Context(), holder.PeerID(), req)
		if err != nil {
			t.Fatal(err)
		}
		return strings.Contains(resp.Error, "a reader may only read")
	}

	if answered := answeredCalls(t, reader, holder); !slices.Equal(answered, []string{"probe", "read", "list", "report"}) {
		t.Errorf("a holder answers %v", answered)
	}
	route := func(r *protocol.Route) *protocol.Request {
		return &protocol.Request{Op: &protocol.Request_Route{Route: r}}
	}
	pullFrom := func(n *Node) *protocol.Request {
		return &protocol.Request{
			Op: &protocol.Request_Read{Read: &protocol.Read{}}, Parts: []*protocol.Part{{PullFrom: []*protocol.Holder{{Peer: n.PeerID()}}}},
		}
	}
	for req, refused := range map[*protocol.Request]bool{
		route(&protocol.Route{Op: &protocol.Route_Search{Search: &protocol.ZoneSearch{}}}):              false,
		route(&protocol.Route{Op: &protocol.Route_Offer{Offer: &protocol.BoundOffer{}}}):                true,
		{Op: &protocol.Request_Read{Read: &protocol.Read{Snapshot: &protocol.Snapshot{Era: true}}}}:     true,
		{Op: &protocol.Request_Charter{Charter: &protocol.CharterExchange{Offer: &protocol.Charter{}}}}: true,
		pullFrom(holder): false,
		pullFrom(reader): true,
	} {
		if refuses(req) != refused {
			t.Errorf("%v: refused should be %v", req, refused)
		}
	}
}

func TestAReadersCallTellsNothing(t *testing.T) {
	holder := openOnLoopback(t, Config{})
	token, err := holder.Invite("reader", time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	reader, own := openOnLoopback(t, Config{Invite: token}), holder.member.Shards.Age()
	soon := store.Era + uint64(time.Now().Add(time.Hour).UnixMicro())
	for _, req := range []*protocol.Request{
		{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Clock: 1 << 63}}},
		{Op: &protocol.Request_Probe{Probe: &protocol.Probe{Clock: soon}}},
		{Op: &protocol.Request_Probe{Probe: &protocol.Probe{}}, Seen: &protocol.Age{Store: own.Store, Syncs: 1 << 40}},
		{Op: &protocol.Request_Probe{Probe: &protocol.Probe{}}, Age: &protocol.Age{Store: 7, Syncs: 1 << 40}},
	} {
		if resp, err := reader.network.RPC().Call(t.Context(), holder.PeerID(), req); err != nil || resp.Error != "" {
			t.Errorf("%v is answered with %v (%v)", req, resp, err)
		}
	}
	for _, kind := range []protocol.Snapshot_Kind{protocol.Snapshot_KIND_FIXED, protocol.Snapshot_KIND_LATEST} {
		ahead := &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Snapshot: &protocol.Snapshot{Kind: kind, At: soon}}}}
		if resp, err := reader.network.RPC().Call(t.Context(), holder.PeerID(), ahead); err != nil || !strings.Contains(resp.Error, "has not come to") {
			t.Errorf("%v is answered with %v (%v)", ahead, resp, err)
		}
	}
	shards := holder.member.Shards
	if shards.StampAbove(0) >= soon || shards.Fitness() != nil || shards.Seen(7) != nil {
		t.Errorf("the holder has the clock %d, is %v, and has seen %v", shards.StampAbove(0), shards.Fitness(), shards.Seen(7))
	}
}

func TestOnlyAnAdminChangesASetting(t *testing.T) {
	admin := openOnLoopback(t, Config{})
	token, err := admin.Invite("member", time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	member, wanted := openOnLoopback(t, Config{Invite: token}), api.Setting{Name: "history", Value: "1d12h"}
	if _, err := member.api.ChangeSetting(t.Context(), wanted); !errors.Is(err, fault.ErrForbidden) {
		t.Errorf("a member's change ends in %v", err)
	}
	if _, err := admin.api.ChangeSetting(t.Context(), api.Setting{Name: "history", Value: "36h"}); err != nil {
		t.Fatal(err)
	}
	if got, err := member.api.Settings(t.Context()); !slices.Contains(got, wanted) {
		t.Errorf("the settings are %v: %v", got, err)
	}
}
