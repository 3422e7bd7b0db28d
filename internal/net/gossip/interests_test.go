package gossip

import (
	"fmt"
	"strings"
	"testing"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
)

func TestAPeerCanNameOnlySoManyTopics(t *testing.T) {
	in := &interests{connected: func(id peer.ID) bool { return id != "gone" }, byPeer: map[peer.ID]map[string]bool{}}
	in.listens = func(_ peer.ID, topic string) bool { return topic != "hidden" }
	want := func(passes bool, from peer.ID, listens bool, topic string) {
		t.Helper()
		passed, err := in.FilterIncomingSubscriptions(from, []*pb.RPC_SubOpts{{Subscribe: &listens, Topicid: &topic}})
		if err != nil || (len(passed) == 1) != passes {
			t.Fatalf("%.20q, listening %t: got %d changes and %v", topic, listens, len(passed), err)
		}
	}
	want(true, "gone", true, "0")
	want(false, "reader", true, "hidden")
	want(false, "reader", true, strings.Repeat("x", maxTopic+1))
	for i := range maxInterests {
		want(true, "reader", true, fmt.Sprint(i))
	}
	want(false, "reader", true, "another")
	want(true, "reader", true, "0")
	want(true, "member", true, "another")
	want(true, "reader", false, "0")
	want(true, "reader", true, "another")
	if in.byPeer["gone"] != nil {
		t.Error("a peer that has gone is remembered")
	}
}
