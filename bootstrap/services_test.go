package bootstrap

import (
	"bufio"
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/triplemesh/triplemesh/internal/net/kad"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

func TestRecords(t *testing.T) {
	t.Parallel()
	want := func(value string) func([]byte, error) {
		return func(got []byte, err error) {
			t.Helper()
			if string(got) != value || value == "" && !errors.Is(err, kad.ErrNotFound) {
				t.Fatalf("got %q, %v; want %q", got, err, value)
			}
		}
	}
	const key = "k/\x00\xff"
	ctx, a := t.Context(), found(t)
	want("")(a.Records().Get(ctx, key))
	check(t, a.Records().Put(ctx, key, []byte(key+"2")))
	check(t, a.Records().Put(ctx, key, []byte(key+"1")))
	want(key + "2")(a.Records().GetBest(ctx, key))
	wantError(t, a.Records().Put(ctx, key, []byte("other")), "not of this key")
	wantError(t, a.Records().Put(ctx, "", make([]byte, kad.MaxRecord+1)), "over the limit")

	b, c := join(t, a), join(t, a)
	client := start(t, Config{Bootstrap: a.Addrs()})
	awaitAllLinked(t, a, b, c, client)
	want(key + "2")(client.Records().Get(ctx, key))
	want("")(b.Records().GetBest(ctx, "missing"))
	check(t, client.Records().Put(ctx, key, []byte(key+"3")))
	check(t, a.Close())
	want(key + "3")(b.Records().Get(ctx, key))

	check(t, c.Records().Put(ctx, key, []byte(key+"4")))
	want(key + "3")(client.Records().Get(ctx, key))
	want(key + "4")(client.Records().GetBest(ctx, key))
	want(key + "4")(client.Records().Get(ctx, key))
}

func TestHintsReachEveryListener(t *testing.T) {
	t.Parallel()
	const burst = 1000
	a := found(t)
	b := join(t, a)
	var probes, hints [2]atomic.Int64
	var cancels []func()
	for i, n := range []*Network{a, b} {
		cancel, err := n.Hints().Listen("news", func(from string, data []byte) {
			if from != a.ID() {
				t.Errorf("a hint came from %s", from)
			} else if len(data) == 0 {
				probes[i].Add(1)
			} else {
				hints[i].Add(1)
			}
		})
		check(t, err)
		cancels = append(cancels, cancel)
	}
	probe := func(i int) {
		before := probes[i].Load()
		eventually(t, "a probe arrives", func() bool {
			check(t, a.Hints().Publish("news", nil))
			return probes[i].Load() > before
		})
	}
	probe(1)
	for range burst {
		check(t, a.Hints().Publish("news", []byte("hint")))
	}
	eventually(t, "the burst arrives", func() bool { return hints[0].Load() == burst && hints[1].Load() == burst })

	cancels[0]()
	check(t, a.Hints().Publish("news", []byte("hint")))
	eventually(t, "the last hint arrives", func() bool { return hints[1].Load() == burst+1 })
	if hints[0].Load() != burst {
		t.Error("a cancelled listener was called")
	}
	wantError(t, a.Hints().Publish("news", make([]byte, protocol.MaxGossip+1)), "over the limit")

	check(t, b.Close())
	wantError(t, b.Hints().Publish("news", nil), "stopped")
	_, err := start(t, Config{Dir: dirOf(b)}).Hints().Listen("news", func(string, []byte) { probes[1].Add(1) })
	check(t, err)
	probe(1)
}

func TestLoadSpreadsWithAndWithoutGossip(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := join(t, a)
	report := func(entries uint64) {
		b.Members().ReportLoad(func() *protocol.Load { return &protocol.Load{DhtEntries: entries} })
		eventually(t, "the load is known", func() bool {
			return slices.ContainsFunc(a.Members().Members(), func(m member.Member) bool {
				return m.Peer == b.ID() && m.Alive && m.Load.DhtEntries == entries
			})
		})
	}
	report(10)
	a.gossip.Close()
	report(20)
}

func TestPeerWithoutAHelloIsServedNothing(t *testing.T) {
	t.Parallel()
	n := found(t)
	target, err := peer.AddrInfoFromString(n.Addrs()[0])
	check(t, err)
	for _, id := range []string{protocol.CallID, protocol.PingID, protocol.KademliaID(n.Settings().Swarm), string(pubsub.GossipSubID_v11)} {
		stranger, err := libp2p.New(libp2p.NoListenAddrs, libp2p.Transport(tcp.NewTCPTransport), libp2p.DisableMetrics())
		check(t, err)
		check(t, stranger.Connect(t.Context(), *target))
		s, err := stranger.NewStream(t.Context(), target.ID, libp2pprotocol.ID(id))
		if err == nil {
			_, _ = protocol.WriteFrame(s, new(protocol.Request), protocol.MaxCall)
			_, err = bufio.NewReader(s).ReadByte()
		}
		if err == nil {
			t.Errorf("%s answered", id)
		}
		eventually(t, "the node hangs up", func() bool { return len(stranger.Network().Conns()) == 0 })
		check(t, stranger.Close())
	}
	if n.RPC().Stats().Served != 0 || len(n.Members().Members()) != 1 {
		t.Error("a stranger was served or entered")
	}
}
