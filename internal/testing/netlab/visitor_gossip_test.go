package netlab

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/protocol"
)

// checkGossip has the node pass on the heartbeats of a member and of a reader, but no hint to or from a reader, and nothing of an outsider's.
func checkGossip(member, reader *caller, outsiders map[string]*caller) {
	t := member.t
	heartbeats, hints := member.topics()
	reader.listen()
	member.gossip(member.signed(hints, "a member's hint"))
	beat := proto.CloneOf(member.hello.Heartbeat)
	beat.Sequence = 1
	first, err := proto.Marshal(beat)
	check(t, err)
	member.gossip(member.signed(heartbeats, string(first)))
	reader.awaitGossip(string(first))
	if _, heard := reader.heard.Load("a member's hint"); heard {
		t.Error("the node passes a hint on to a reader")
	}

	unwanted := []string{"a reader on " + hints}
	reader.gossip(reader.signed(hints, unwanted[0]))
	for reason, c := range outsiders {
		for _, topic := range []string{hints, heartbeats} {
			data := fmt.Sprintf("the caller refused as %s on %s", reason, topic)
			unwanted = append(unwanted, data)
			// It is offered directly, and through a peer that is let in.
			c.send(pubsub.GossipSubID_v11, frame(t, c.signed(topic, data)))
			reader.gossip(c.signed(topic, data))
		}
	}
	// The node judges a stream's messages in order, so it has dropped those once it passes this one on.
	// Were it to believe the claim, the reader would stay on its list of members.
	claim := proto.CloneOf(reader.hello.Heartbeat)
	claim.Role, claim.Sequence = "storage", 1
	last, err := proto.Marshal(claim)
	check(t, err)
	reader.gossip(reader.signed(heartbeats, string(last)))
	member.awaitGossip(string(last))
	for _, data := range unwanted {
		if _, heard := member.heard.Load(data); heard {
			t.Errorf("the node passes on the gossip of %s", data)
		}
	}
}

// topics returns those that the node listens on: the swarm's heartbeats, and the hints for its subscribers.
func (c *caller) topics() (heartbeats, hints string) {
	return protocol.HeartbeatTopic(c.hello.Swarm), protocol.HintTopic(c.hello.Swarm, "mail/"+c.hub.ID.String())
}

// listen subscribes to both topics, and returns once the node has sent its next heartbeat.
func (c *caller) listen() {
	heartbeats, hints := c.topics()
	c.gossip(&pubsubpb.RPC{Subscriptions: []*pubsubpb.RPC_SubOpts{
		{Subscribe: new(true), Topicid: &hints}, {Subscribe: new(true), Topicid: &heartbeats},
	}})
	e2e.Eventually(c.t, func() (some bool) {
		c.heard.Range(func(_, _ any) bool { some = true; return false })
		return some
	}, func() string { return "an admitted peer gets no gossip" })
}

func (c *caller) awaitGossip(data string) {
	e2e.Eventually(c.t, func() bool {
		_, heard := c.heard.Load(data)
		return heard
	}, func() string { return fmt.Sprintf("the node does not pass on %q", data) })
}

func (c *caller) hearGossip(s network.Stream) {
	for frames := bufio.NewReader(s); ; {
		rpc := new(pubsubpb.RPC)
		if _, err := protocol.ReadFrame(frames, rpc, pubsub.DefaultMaxMessageSize); err != nil {
			return
		}
		c.gossiped.Store(true)
		for _, message := range rpc.Publish {
			c.heard.Store(string(message.Data), true)
		}
	}
}

// gossip needs a caller that the node lets in.
func (c *caller) gossip(rpc *pubsubpb.RPC) {
	if c.gossiping == nil {
		c.gossiping = c.send(pubsub.GossipSubID_v11, nil)
		if c.gossiping == nil {
			c.t.Fatal("an admitted peer cannot gossip")
		}
		check(c.t, c.gossiping.SetDeadline(time.Time{}))
	}
	_, err := c.gossiping.Write(frame(c.t, rpc))
	check(c.t, err)
}

// signed returns a publication of the caller's.
func (c *caller) signed(topic, data string) *pubsubpb.RPC {
	message := &pubsubpb.Message{From: []byte(c.ID()), Topic: &topic, Data: []byte(data), Seqno: []byte(rand.Text()[:8])}
	unsigned, err := proto.Marshal(message)
	check(c.t, err)
	message.Signature, err = c.Peerstore().PrivKey(c.ID()).Sign(append([]byte(pubsub.SignPrefix), unsigned...))
	check(c.t, err)
	return &pubsubpb.RPC{Publish: []*pubsubpb.Message{message}}
}
