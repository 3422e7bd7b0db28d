// Package gossip spreads small messages by gossipsub. A message may be lost,
// or overtake another, without anyone being told.
package gossip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// queueLength is how many messages may wait for each peer, for validation and
	// for each listener. Further ones are dropped.
	queueLength = 4096
	// maxTopic is the longest name of a topic, in bytes.
	maxTopic = 512
)

var errClosed = errors.New("gossip has stopped")

// Router is one node's gossipsub. It is safe for concurrent use.
type Router struct {
	pubsub *pubsub.PubSub
	ctx    context.Context
	cancel context.CancelFunc
	users  sync.WaitGroup

	mu     sync.Mutex
	topics map[string]*topic
}

// topic is joined for as long as it has users.
type topic struct {
	*pubsub.Topic
	users int
}

// New starts gossipsub on a host. A message is neither delivered nor passed on
// unless allowed says that its author may publish on its topic. It goes only to peers for which listens holds.
func New(h host.Host, allowed, listens func(id peer.ID, topic string) bool, log *slog.Logger) (*Router, error) {
	ctx, cancel := context.WithCancel(context.Background())
	quiet := slog.New(slog.DiscardHandler)
	if !log.Enabled(ctx, slog.LevelDebug) {
		log = quiet // gossipsub reports routine events as warnings
	}
	router, err := pubsub.NewGossipSub(ctx, h,
		pubsub.WithPeerOutboundQueueSize(queueLength),
		pubsub.WithValidateQueueSize(queueLength),
		// Several workers would reorder a burst.
		pubsub.WithValidateWorkers(1),
		// A new listener is reached before the mesh takes it in.
		pubsub.WithFloodPublish(true),
		pubsub.WithGossipSubParams(sparseMesh()),
		pubsub.WithDefaultValidator(func(_ context.Context, _ peer.ID, message *pubsub.Message) bool {
			return len(message.Data) <= protocol.MaxGossip && allowed(message.GetFrom(), message.GetTopic())
		}, pubsub.WithValidatorInline(true)),
		// The filter of peers covers the mesh and requests for messages. Flooding goes by subscriptions alone.
		pubsub.WithPeerFilter(listens),
		pubsub.WithSubscriptionFilter(&interests{
			listens:   listens,
			connected: func(id peer.ID) bool { return h.Network().Connectedness(id) != network.NotConnected },
			byPeer:    map[peer.ID]map[string]bool{},
		}),
		pubsub.WithLogger(log),
		pubsub.WithRPCLogger(quiet))
	if err != nil {
		cancel()
		return nil, fmt.Errorf("start gossipsub: %w", err)
	}
	return &Router{pubsub: router, ctx: ctx, cancel: cancel, topics: map[string]*topic{}}, nil
}

// sparseMesh halves the usual degree. An author sends to all its peers itself,
// so the mesh matters only where a link is missing, and its duplicates are most
// of what an idle node does.
func sparseMesh() pubsub.GossipSubParams {
	params := pubsub.DefaultGossipSubParams()
	params.Dlo, params.D, params.Dhi = 2, 3, 4
	params.Dscore, params.Dout = 1, 0
	params.Dlazy, params.GossipFactor = 2, 0
	return params
}

// Publish sends data to a topic's listeners, on this node too, without waiting
// for them. The caller must not change data afterwards.
func (r *Router) Publish(name string, data []byte) error {
	if len(data) > protocol.MaxGossip {
		return fmt.Errorf("publish on %s: %d bytes is over the limit of %d", name, len(data), protocol.MaxGossip)
	}
	t, err := r.join(name)
	if err == nil {
		defer r.leave(t)
		err = t.Publish(r.ctx, data)
	}
	if err != nil {
		return fmt.Errorf("publish on %s: %w", name, err)
	}
	return nil
}

// Listen calls receive with each message on a topic and its author, one at a
// time. receive must not change data. cancel does not wait for a call under way.
func (r *Router) Listen(name string, receive func(from string, data []byte)) (cancel func(), err error) {
	t, err := r.join(name)
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", name, err)
	}
	subscription, err := t.Subscribe(pubsub.WithBufferSize(queueLength))
	if err != nil {
		r.leave(t)
		return nil, fmt.Errorf("listen on %s: %w", name, err)
	}
	ctx, cancel := context.WithCancel(r.ctx)
	go func() {
		defer r.leave(t)
		defer subscription.Cancel()
		for {
			message, err := subscription.Next(ctx)
			if err != nil || ctx.Err() != nil {
				return
			}
			receive(message.GetFrom().String(), message.Data)
		}
	}()
	return cancel, nil
}

// join makes the caller a user of a topic. Close waits until it has left.
func (r *Router) join(name string) (*topic, error) {
	if len(name) > maxTopic {
		return nil, fmt.Errorf("the topic's name is over the limit of %d bytes", maxTopic)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() != nil {
		return nil, errClosed
	}
	t := r.topics[name]
	if t == nil {
		joined, err := r.pubsub.Join(name)
		if err != nil {
			return nil, err
		}
		t = &topic{Topic: joined}
		r.topics[name] = t
	}
	t.users++
	r.users.Add(1)
	return t, nil
}

func (r *Router) leave(t *topic) {
	defer r.users.Done()
	r.mu.Lock()
	defer r.mu.Unlock()
	t.users--
	if t.users == 0 && t.Close() == nil {
		delete(r.topics, t.String())
	}
}

// Close stops gossipsub and waits for the listeners.
func (r *Router) Close() {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.users.Wait()
}

// Hints are the topics of one swarm that callers name freely.
type Hints struct {
	router *Router
	swarm  string
}

// Hints returns a swarm's hint topics.
func (r *Router) Hints(swarm string) *Hints { return &Hints{r, swarm} }

// Publish is [Router.Publish] on a hint topic.
func (h *Hints) Publish(topic string, data []byte) error {
	return h.router.Publish(protocol.HintTopic(h.swarm, topic), data)
}

// Listen is [Router.Listen] on a hint topic.
func (h *Hints) Listen(topic string, receive func(from string, data []byte)) (cancel func(), err error) {
	return h.router.Listen(protocol.HintTopic(h.swarm, topic), receive)
}
