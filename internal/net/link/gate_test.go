package link

import (
	"errors"
	"log/slog"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/autonat"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	circuitproto "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/protocol"
)

// guestList admits one peer, or with none named, all.
type guestList struct{ guest peer.ID }

func (guestList) Hello() *protocol.Hello { return &protocol.Hello{Heartbeat: &protocol.Heartbeat{}} }

func (g guestList) Answer(from peer.ID, _ *protocol.Hello) *protocol.Hello {
	if err := g.Accept(from, nil); err != nil {
		return &protocol.Hello{Refusal: err.Error()}
	}
	return g.Hello()
}

func (g guestList) Accept(from peer.ID, _ *protocol.Hello) error {
	if g.guest != "" && from != g.guest {
		return errors.New("not on the list")
	}
	return nil
}

func (guestList) Refused(peer.ID, *protocol.Hello) {}

func (guestList) Failed(peer.ID, error) {}

func (guestList) LinkChanged(peer.ID, State, error) {}

// newHelper has all the protocols of a node on the internet, on a loopback port.
func newHelper(t *testing.T) (*Links, peer.AddrInfo) {
	t.Helper()
	key, _, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	if err != nil {
		t.Fatal(err)
	}
	l, err := New(key, Options{}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	addr, err := l.Listen(ma.StringCast("/ip4/127.0.0.1/tcp/0"))
	noHelper := func(peer.ID) (bool, bool) { return false, false }
	err = errors.Join(err, l.Traverse(Traversal{Helps: true, Helper: noHelper, Changed: func() {}}))
	if err != nil {
		t.Fatal(err)
	}
	return l, peer.AddrInfo{ID: l.ID(), Addrs: []ma.Multiaddr{addr}}
}

func startHelper(t *testing.T, greeter Greeter) (*Links, peer.AddrInfo) {
	t.Helper()
	l, at := newHelper(t)
	l.Start(greeter)
	return l, at
}

func TestOnlyTheAdmittedAreHelped(t *testing.T) {
	member, _ := startHelper(t, guestList{})
	stranger, _ := startHelper(t, guestList{})
	helper, at := startHelper(t, guestList{member.ID()})

	if reservation, err := circuit.Reserve(t.Context(), member.host, at); err != nil || reservation.LimitData != 0 || reservation.LimitDuration != 0 {
		t.Fatalf("a member gets %+v, %v", reservation, err)
	}
	if _, err := circuit.Reserve(t.Context(), stranger.host, at); err == nil {
		t.Error("a stranger gets a reservation")
	}

	for _, id := range []libp2pprotocol.ID{circuitproto.ProtoIDv2Hop, circuitproto.ProtoIDv2Stop, autonat.AutoNATProto, protocol.PunchID} {
		if !slices.Contains(helper.host.Mux().Protocols(), id) {
			t.Errorf("%s is not served", id)
		}
		stranger.swarm.Backoff().Clear(at.ID)
		s, err := stranger.host.NewStream(t.Context(), at.ID, id)
		if err == nil {
			_, _ = s.Write([]byte{0})
			_, err = s.Read(make([]byte, 1))
		}
		if err == nil {
			t.Errorf("%s answers a stranger", id)
		}
	}
}
