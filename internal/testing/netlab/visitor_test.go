package netlab

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	kadpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	autonatpb "github.com/libp2p/go-libp2p/p2p/host/autonat/pb"
	relaypb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/protocol"
)

// refusalTime is below the shortest time after which a node gives up on a stream, so only a refusal ends one sooner.
const refusalTime = 8 * time.Second

func (v visit) pay(t *testing.T) {
	hub, err := peer.AddrInfoFromString(v.Addr)
	check(t, err)
	member := callerFrom(t, *hub, v.Member)
	if refusal := member.greet(member.hello); refusal != "" {
		t.Fatal(refusal)
	}
	served, err := member.Peerstore().GetProtocols(hub.ID)
	check(t, err)
	served = slices.DeleteFunc(served, func(id libp2pprotocol.ID) bool {
		return id == protocol.HelloID || strings.HasPrefix(string(id), "/ipfs/id/")
	})
	slices.Sort(served)
	t.Logf("protocols: %v", served)
	for _, id := range served {
		if question, hasAnswer := questionFor(t, id); hasAnswer && !member.isAnswered(id, question) {
			t.Errorf("%s does not answer a member", id)
		}
	}
	member.listen()

	stranger, latecomer := newCaller(t, *hub, nil), newCaller(t, *hub, nil)
	stranger.hello = &protocol.Hello{Swarm: member.hello.Swarm, Pass: member.hello.Pass}
	token, err := admit.ParseToken(v.Expired)
	check(t, err)
	latecomer.hello = &protocol.Hello{Application: token.Apply(latecomer.ID().String())}
	outsiders := map[string]*caller{"private": stranger, "expired": latecomer, "revoked": callerFrom(t, *hub, v.Revoked)}
	for reason, c := range outsiders {
		if refusal := c.greet(c.hello); !strings.Contains(refusal, reason) {
			t.Errorf("the refusal is %q, and not %q", refusal, reason)
		}
		for _, id := range served {
			if question, _ := questionFor(t, id); c.isAnswered(id, question) || c.gossiped.Load() {
				t.Errorf("%s is served in spite of %q", id, reason)
			}
		}
	}

	reader := callerFrom(t, *hub, v.Reader)
	reader.tryToServe()
	reader.tryToWrite()
	checkRecords(member, reader, outsiders)
	checkGossip(member, reader, outsiders)
	// A guest's stream carries HTTP, and no frames.
	member.sendBadFrames(append(slices.DeleteFunc(served, func(id libp2pprotocol.ID) bool { return id == protocol.GuestID }), protocol.HelloID))
	newCaller(t, *hub, nil).sendWithoutHello()
	if !member.isAnswered(protocol.CallID, frame(t, new(protocol.Request))) {
		t.Error("the member is no longer served")
	}
}

// questionFor returns a good request on a protocol, and whether the stream carries an answer to it.
func questionFor(t *testing.T, id libp2pprotocol.ID) (question []byte, hasAnswer bool) {
	switch has := func(part string) bool { return strings.Contains(string(id), part) }; {
	case id == protocol.CallID, id == protocol.CANID, id == protocol.PingID:
		return frame(t, new(protocol.Request)), true
	case id == protocol.GuestID:
		return []byte("GET /healthz HTTP/1.1\r\nHost: member\r\n\r\n"), true
	case has("/kad/"):
		return frame(t, &kadpb.Message{Type: kadpb.Message_FIND_NODE, Key: []byte("key")}), true
	case has("/hop"):
		return frame(t, &relaypb.HopMessage{Type: relaypb.HopMessage_RESERVE.Enum()}), true
	case has("/stop"):
		return frame(t, &relaypb.StopMessage{Type: relaypb.StopMessage_CONNECT.Enum()}), true
	case has("/autonat/"):
		return frame(t, &autonatpb.Message{Type: autonatpb.Message_DIAL.Enum()}), true
	case id == protocol.PunchID, slices.Contains(pubsub.GossipSubDefaultProtocols, id):
		return []byte{0}, false
	}
	t.Fatalf("add a request for %s", id)
	return nil, false
}

func frame(t *testing.T, message proto.Message) []byte {
	body, err := proto.Marshal(message)
	check(t, err)
	return append(binary.AppendUvarint(nil, uint64(len(body))), body...)
}

// caller is a bare libp2p host that talks to one node.
type caller struct {
	host.Host
	t   *testing.T
	hub peer.AddrInfo
	// hello is set before the first stream. Without one, the caller leaves the node's hello unanswered.
	hello    *protocol.Hello
	gossiped atomic.Bool
	// heard holds the data of the gossip that the node has passed on.
	heard sync.Map
	// gossiping is the one stream on which the caller gossips, once it has.
	gossiping network.Stream
}

// newCaller makes a key if it is given none.
func newCaller(t *testing.T, hub peer.AddrInfo, key crypto.PrivKey) *caller {
	if key == nil {
		key, _, _ = crypto.GenerateKeyPair(crypto.Ed25519, 0) // it cannot fail
	}
	h, err := libp2p.New(libp2p.Identity(key), libp2p.NoListenAddrs, libp2p.DisableRelay(), libp2p.DisableMetrics(),
		libp2p.Transport(tcp.NewTCPTransport), libp2p.ResourceManager(&network.NullResourceManager{}))
	check(t, err)
	t.Cleanup(func() { _ = h.Close() })
	c := &caller{Host: h, t: t, hub: hub}
	h.SetStreamHandler(protocol.HelloID, func(s network.Stream) {
		if c.hello != nil {
			_, _ = protocol.WriteFrame(s, c.hello, protocol.MaxHello)
			_ = s.Close()
		}
	})
	// The node passes every message on to a floodsub peer, with no mesh to wait for.
	h.SetStreamHandler(pubsub.FloodSubID, c.hearGossip)
	return c
}

// callerFrom takes the key and the pass in a data folder.
func callerFrom(t *testing.T, hub peer.AddrInfo, dir string) *caller {
	read := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join(dir, name))
		check(t, err)
		return content
	}
	key, err := crypto.UnmarshalPrivateKey(read("identity.key"))
	check(t, err)
	var state struct {
		Settings struct{ Swarm, Founder string }
		Pass     []*protocol.Signed
	}
	check(t, json.Unmarshal(read("swarm.json"), &state))
	c, pass := newCaller(t, hub, key), &protocol.Pass{Grants: state.Pass}
	standing, err := admit.Swarm{Name: state.Settings.Swarm, Founder: state.Settings.Founder}.Verify(c.ID().String(), pass)
	check(t, err)
	c.hello = &protocol.Hello{Swarm: state.Settings.Swarm, Pass: pass, Heartbeat: &protocol.Heartbeat{
		Peer: standing.Peer, Role: "client", Capacity: 1, Access: string(standing.Access), Invite: standing.Invite,
	}}
	return c
}

// send opens a stream and writes to it. It returns nil if the node has refused by then.
func (c *caller) send(id libp2pprotocol.ID, request []byte) network.Stream {
	check(c.t, c.Connect(network.WithForceDirectDial(c.t.Context(), "no backoff"), c.hub))
	s, err := c.NewStream(c.t.Context(), c.hub.ID, id)
	if err != nil {
		return nil
	}
	_ = s.SetDeadline(time.Now().Add(refusalTime))
	if _, err := s.Write(request); err != nil {
		_ = s.Reset()
		return nil
	}
	return s
}

// answerTo returns the first bytes of an answer, and fails the test if the node neither answers nor refuses.
func (c *caller) answerTo(id libp2pprotocol.ID, request []byte) []byte {
	s := c.send(id, request)
	if s == nil {
		return nil
	}
	defer func() { _ = s.Reset() }()
	answer := make([]byte, 1<<10)
	n, err := s.Read(answer)
	if os.IsTimeout(err) {
		c.t.Fatalf("%s neither answers nor refuses %.20x", id, request)
	}
	return answer[:n]
}

func (c *caller) isAnswered(id libp2pprotocol.ID, request []byte) bool {
	return len(c.answerTo(id, request)) > 0
}

func (c *caller) exchange(id libp2pprotocol.ID, request, answer proto.Message) error {
	s := c.send(id, frame(c.t, request))
	if s == nil {
		return network.ErrReset
	}
	defer func() { _ = s.Reset() }()
	_, err := protocol.ReadFrame(bufio.NewReader(s), answer, protocol.MaxHelloAnswer)
	return err
}

// greet returns the node's refusal, if any, once the node has hung up.
func (c *caller) greet(hello *protocol.Hello) string {
	answer := new(protocol.Hello)
	// The node greets too, and may hang up for that before it has answered.
	e2e.Eventually(c.t, func() bool { return c.exchange(protocol.HelloID, hello, answer) == nil },
		func() string { return "the node answers no hello" })
	if answer.Refusal != "" {
		c.awaitHangUp()
	}
	return answer.Refusal
}

func (c *caller) awaitHangUp() {
	e2e.Eventually(c.t, func() bool { return c.Network().Connectedness(c.hub.ID) == network.NotConnected },
		func() string { return "the node does not hang up" })
}

// tryToServe offers to hold shards and to relay, which a reader may not.
func (c *caller) tryToServe() {
	for _, role := range []string{"storage", "bootstrap"} {
		claim := proto.CloneOf(c.hello)
		claim.Heartbeat.Role = role
		if refusal := c.greet(claim); !strings.Contains(refusal, "only be a client") {
			c.t.Errorf("the refusal of a reader in the role %s is %q", role, refusal)
		}
	}
}

// tryToWrite makes every kind of call, of which only those that read may be served.
func (c *caller) tryToWrite() {
	if refusal := c.greet(c.hello); refusal != "" {
		c.t.Fatal(refusal)
	}
	ops := new(protocol.Request).ProtoReflect().Descriptor().Oneofs().ByName("op").Fields()
	for _, id := range []libp2pprotocol.ID{protocol.CallID, protocol.CANID} {
		for i := range ops.Len() {
			request, reply := new(protocol.Request), new(protocol.Reply)
			request.ProtoReflect().Mutable(ops.Get(i))
			check(c.t, c.exchange(id, request, reply))
			reads := slices.Contains([]string{"probe", "read", "list", "report"}, string(ops.Get(i).Name()))
			if strings.Contains(reply.GetResponse().GetError(), "a reader may only read") == reads {
				c.t.Errorf("%s answers a reader's %s with %v", id, ops.Get(i).Name(), reply)
			}
		}
	}
}

// sendBadFrames sends lengths with no body, which the node must not wait for, and bodies that are no messages.
func (c *caller) sendBadFrames(ids []libp2pprotocol.ID) {
	var slowest time.Duration
	for _, id := range ids {
		for _, bad := range slices.Repeat([][]byte{binary.AppendUvarint(nil, 1<<30), {3, 0xff, 0xff, 0xff}}, 10) {
			began := time.Now()
			answer := c.answerTo(id, bad)
			slowest = max(slowest, time.Since(began))
			// A ping reads nothing, and a relay answers with the status "malformed".
			if len(answer) > 0 && id != protocol.PingID && !strings.Contains(string(id), "/relay/") {
				c.t.Errorf("%s answers %x with %x", id, bad, answer)
			}
		}
	}
	c.t.Logf("the slowest refusal of a bad frame took %v", slowest)
}

// sendWithoutHello fills as many streams as one peer may have, unless the node hangs up first.
func (c *caller) sendWithoutHello() {
	const streams = 4000
	filling, sent := make([]byte, 200<<10), 0
	for sent < streams && c.send(protocol.CallID, filling) != nil {
		sent++
	}
	c.awaitHangUp()
	c.t.Logf("a peer that sent no hello filled %d streams", sent)
}
