package bootstrap

import (
	"bufio"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/net/kad"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/protocol"
)

func foundPrivate(t *testing.T) *Network {
	return startOrdered(t, Config{Dir: t.TempDir(), Listen: apart()[:1]})
}

func invite(t *testing.T, admin *Network, access admit.Access) string {
	t.Helper()
	token, _, err := admin.Invite(access, time.Now().Add(time.Hour))
	check(t, err)
	return token
}

func joinBy(t *testing.T, token string) *Network {
	t.Helper()
	return startOrdered(t, Config{Dir: t.TempDir(), Listen: apart()[:1], Invite: token})
}

func revoke(t *testing.T, admin *Network, target string) Revoked {
	t.Helper()
	revoked, err := admin.Revoke(t.Context(), target)
	check(t, err)
	return revoked
}

func TestInviteWorksWithoutItsIssuer(t *testing.T) {
	t.Parallel()
	founder := foundPrivate(t)
	admin := joinBy(t, invite(t, founder, admit.Admin))
	token := invite(t, founder, admit.Member)
	check(t, founder.Close())
	b, c := joinBy(t, token), joinBy(t, invite(t, admin, admit.Member))
	awaitAllLinked(t, admin, b, c, start(t, Config{Dir: dirOf(founder)}))
	if _, _, err := b.Invite(admit.Member, time.Now()); !errors.Is(err, ErrNotAdmin) {
		t.Errorf("a member invites: %v", err)
	}
	if _, err := b.Revoke(t.Context(), c.ID()); !errors.Is(err, ErrNotAdmin) {
		t.Errorf("a member revokes: %v", err)
	}
}

func TestBadInvites(t *testing.T) {
	t.Parallel()
	a, other := foundPrivate(t), foundPrivate(t)
	expired, _, err := a.Invite(admit.Member, time.Now().Add(-time.Second))
	check(t, err)
	closed, id, err := a.Invite(admit.Member, time.Now().Add(time.Hour))
	check(t, err)
	b := joinBy(t, closed)
	revoke(t, a, id)
	good := invite(t, a, admit.Member)
	for want, config := range map[string]Config{
		"expired":              {Invite: expired},
		"has been revoked":     {Invite: closed},
		"cut short":            {Invite: good[:len(good)/2]},
		"another swarm":        {Invite: good, Bootstrap: other.Addrs()},
		"is for another swarm": {Invite: good, Bootstrap: found(t).Addrs()},
		"only be a client":     {Invite: invite(t, a, admit.Reader), Role: member.Storage},
	} {
		config.Dir = t.TempDir()
		_ = failToStart(t, config, want)
		_ = failToStart(t, Config{Dir: config.Dir}, "was told to join")
	}
	if len(a.Members().Members()) != 2 || len(other.Members().Members()) != 1 {
		t.Error("a swarm gained a member")
	}

	// Neither ends a membership.
	for _, token := range []string{closed, expired} {
		check(t, b.Close())
		b = start(t, Config{Dir: dirOf(b), Invite: token})
		check(t, call(t, b, a.ID()))
	}
	check(t, b.Close())
	_ = failToStart(t, Config{Dir: dirOf(b), Invite: invite(t, other, admit.Member)}, "another swarm")
}

func TestRevocationReachesAllAndLasts(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	token := invite(t, a, admit.Member)
	b, away, rogue := joinBy(t, token), joinBy(t, token), joinBy(t, token)
	awaitAllLinked(t, a, b, away, rogue)
	check(t, away.Close())
	if revoked := revoke(t, a, rogue.ID()); !slices.Contains(revoked.Unconfirmed, away.ID()) {
		t.Errorf("the outcome is %+v", revoked)
	}
	shutOutBy := func(n *Network) {
		t.Helper()
		eventually(t, "the peer is shut out", func() bool { return n.Members().Role(rogue.ID()) == "" && call(t, rogue, n.ID()) != nil })
		_ = failToStart(t, Config{Invite: token, Bootstrap: n.Addrs()}, "revoked")
	}
	shutOutBy(a)
	shutOutBy(b)

	check(t, a.Close())
	away = restart(t, away)
	shutOutBy(away)
	check(t, errors.Join(b.Close(), away.Close()))
	shutOutBy(start(t, Config{Dir: dirOf(away)}))
	if info, err := os.Stat(filepath.Join(dirOf(away), revocationsFile)); err != nil || info.Mode().Perm() != 0o600 {
		t.Error(info, err)
	}
}

// bareHost speaks libp2p, but none of the rules. key may be nil.
func bareHost(t *testing.T, key crypto.PrivKey) host.Host {
	t.Helper()
	options := []libp2p.Option{libp2p.NoListenAddrs, libp2p.DisableRelay(), libp2p.DisableMetrics(), libp2p.Transport(tcp.NewTCPTransport)}
	if key != nil {
		options = append(options, libp2p.Identity(key))
	}
	h, err := libp2p.New(options...)
	check(t, err)
	t.Cleanup(func() { check(t, h.Close()) })
	return h
}

// ask sends bytes on a protocol, and reads a frame. It fails the test if the node just keeps the stream open.
func ask(t *testing.T, from host.Host, to *Network, id libp2pprotocol.ID, request []byte, answer proto.Message) error {
	t.Helper()
	seeds, err := parseSeeds(to.Addrs(), true)
	check(t, err)
	if err := from.Connect(t.Context(), seeds[0]); err != nil {
		return err
	}
	s, err := from.NewStream(t.Context(), seeds[0].ID, id)
	if err != nil {
		return err
	}
	defer func() { _ = s.Reset() }()
	_ = s.SetDeadline(time.Now().Add(time.Minute))
	_, err = s.Write(request)
	if err == nil {
		_, err = protocol.ReadFrame(bufio.NewReader(s), answer, protocol.MaxHelloAnswer)
	}
	if os.IsTimeout(err) {
		t.Fatalf("%s neither answers nor refuses", id)
	}
	return err
}

func frame(t *testing.T, message proto.Message) []byte {
	body, err := proto.Marshal(message)
	check(t, err)
	return append(binary.AppendUvarint(nil, uint64(len(body))), body...)
}

// gatedProtocols is all that a node serves, but for those by which peers introduce themselves.
func gatedProtocols(n *Network) []libp2pprotocol.ID {
	return slices.DeleteFunc(n.links.Host().Mux().Protocols(), func(id libp2pprotocol.ID) bool {
		return id == protocol.HelloID || id == "/ipfs/id/1.0.0" || id == "/ipfs/id/push/1.0.0"
	})
}

func TestEveryProtocolIsGated(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	gone := joinBy(t, invite(t, a, admit.Member))
	oldHello := (&greeter{gone}).Hello()
	check(t, gone.Close())
	revoke(t, a, gone.ID())
	expired, _, err := a.Invite(admit.Member, time.Now().Add(-time.Second))
	check(t, err)
	token, err := admit.ParseToken(expired)
	check(t, err)

	stranger, latecomer := bareHost(t, nil), bareHost(t, nil)
	for h, hello := range map[host.Host]*protocol.Hello{
		stranger:                          {Swarm: oldHello.Swarm, Pass: oldHello.Pass},
		latecomer:                         {Application: token.Apply(latecomer.ID().String())},
		bareHost(t, gone.warden.self.Key): oldHello,
	} {
		answer := new(protocol.Hello)
		// The node greets too, and may hang up for that before it has answered.
		eventually(t, "the hello is answered", func() bool { return ask(t, h, a, protocol.HelloID, frame(t, hello), answer) == nil })
		want := &protocol.Hello{Refusal: answer.Refusal}
		if hello == oldHello {
			want.Revocations = a.warden.ledger.All()
		}
		if answer.Refusal == "" || !proto.Equal(answer, want) {
			t.Errorf("the answer is %v", answer)
		}
		for _, id := range gatedProtocols(a) {
			if err := ask(t, h, a, id, frame(t, new(protocol.Request)), new(protocol.Reply)); err == nil {
				t.Errorf("%s answers after %q", id, answer.Refusal)
			}
		}
	}
	if len(gatedProtocols(a)) < 4 || a.RPC().Stats().Served != 0 || len(a.Members().Members()) != 1 {
		t.Errorf("after %v: %+v, %+v", gatedProtocols(a), a.RPC().Stats(), a.Members().Members())
	}
}

func TestBadFramesAreRefused(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	b := joinBy(t, invite(t, a, admit.Member))
	hello := (&greeter{b}).Hello()
	check(t, b.Close())
	insider := bareHost(t, b.warden.self.Key)
	insider.SetStreamHandler(protocol.HelloID, func(s network.Stream) {
		_, _ = s.Write(frame(t, hello))
		_ = s.Close()
	})
	eventually(t, "the member is admitted", func() bool {
		return ask(t, insider, a, protocol.CallID, frame(t, new(protocol.Request)), new(protocol.Reply)) == nil
	})
	// A length with no body after it shows that the node does not wait for one.
	for _, bad := range [][]byte{binary.AppendUvarint(nil, 1<<30), {3, 0xff, 0xff, 0xff}} {
		for _, id := range append(gatedProtocols(a), protocol.HelloID) {
			if id != protocol.PingID && ask(t, insider, a, id, bad, new(protocol.Reply)) == nil {
				t.Errorf("%s answers %x", id, bad)
			}
		}
	}
	check(t, ask(t, insider, a, protocol.CallID, frame(t, new(protocol.Request)), new(protocol.Reply)))
}

func TestReaderChangesNothing(t *testing.T) {
	t.Parallel()
	a := foundPrivate(t)
	reader := joinBy(t, invite(t, a, admit.Reader))
	if reader.Role() != member.Client || a.Writes(reader.ID()) || !reader.Writes(a.ID()) {
		t.Fatalf("the reader is a %s", reader.Role())
	}
	_ = failToStart(t, Config{Invite: invite(t, a, admit.Member), Bootstrap: reader.Addrs()}, "only a member or an admin")

	check(t, a.Records().Put(t.Context(), "a", []byte("a1")))
	if value, err := reader.Records().Get(t.Context(), "a"); err != nil || string(value) != "a1" {
		t.Errorf("the reader gets %q, %v", value, err)
	}
	check(t, reader.Records().Put(t.Context(), "b", []byte("b1")))
	if value, err := a.Records().Get(t.Context(), "b"); !errors.Is(err, kad.ErrNotFound) {
		t.Errorf("the reader has put %q, %v", value, err)
	}

	heartbeats, hints := protocol.HeartbeatTopic(a.Settings().Swarm), protocol.HintTopic(a.Settings().Swarm, "news")
	if id := reader.links.ID(); !a.mayPublish(id, heartbeats) || a.mayPublish(id, hints) || reader.Hints().Publish("news", nil) == nil {
		t.Error("the reader may publish hints, or no heartbeats")
	}

	for _, claim := range []func(*protocol.Heartbeat){
		func(beat *protocol.Heartbeat) { beat.Role = string(member.Storage) },
		func(beat *protocol.Heartbeat) { beat.Access = string(admit.Member) },
	} {
		hello := (&greeter{reader}).Hello()
		hello.Heartbeat = proto.CloneOf(hello.Heartbeat)
		claim(hello.Heartbeat)
		if a.keeper.take(hello.Heartbeat) == nil || (&greeter{a}).Answer(reader.links.ID(), hello).Refusal == "" {
			t.Errorf("the reader is believed: %v", hello.Heartbeat)
		}
	}
	check(t, reader.Close())
	_ = failToStart(t, Config{Dir: dirOf(reader), Role: member.Storage}, "only be a client")
}

func TestMemberThatLeftIsForgottenEvenByTheAbsent(t *testing.T) {
	t.Parallel()
	a := found(t)
	away, leaver := join(t, a), join(t, a)
	awaitAllLinked(t, a, away, leaver)
	check(t, away.Close())
	leaver.SetRole(t.Context(), member.Left)
	check(t, errors.Join(leaver.Close(), a.Close()))
	for _, n := range []*Network{start(t, Config{Dir: dirOf(a)}), start(t, Config{Dir: dirOf(away)})} {
		eventually(t, "it is forgotten", func() bool { return len(n.Members().Members()) == 2 })
	}
}
