package gossip

import (
	"maps"
	"slices"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
)

// maxInterests bounds the topics that one peer can be known to listen on.
const maxInterests = 1024

// interests is a pubsub.SubscriptionFilter. Gossipsub remembers every topic that a peer
// names, and even one that may publish nothing can name them. Only its own loop calls this.
type interests struct {
	listens   func(id peer.ID, topic string) bool
	connected func(peer.ID) bool
	byPeer    map[peer.ID]map[string]bool
}

func (*interests) CanSubscribe(topic string) bool { return len(topic) <= maxTopic }

func (in *interests) FilterIncomingSubscriptions(from peer.ID, changes []*pb.RPC_SubOpts) ([]*pb.RPC_SubOpts, error) {
	topics := in.byPeer[from]
	if topics == nil {
		maps.DeleteFunc(in.byPeer, func(id peer.ID, _ map[string]bool) bool { return !in.connected(id) })
		topics = map[string]bool{}
		in.byPeer[from] = topics
	}
	return slices.DeleteFunc(changes, func(change *pb.RPC_SubOpts) (refused bool) {
		switch topic := change.GetTopicid(); {
		case !change.GetSubscribe():
			delete(topics, topic)
		case in.CanSubscribe(topic) && in.listens(from, topic) && (topics[topic] || len(topics) < maxInterests):
			topics[topic] = true
		default:
			return true
		}
		return false
	}), nil
}
