package node

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Notification says that a quad was added or removed.
type Notification struct {
	// Seq counts a subscription's notifications from 1, with no gaps.
	Seq     uint64
	Removed bool
	Quad    rdf.Quad
}

// Subscription delivers notifications to one goroutine. It must be closed.
type Subscription struct {
	notifier source.Notifier
	feed     source.Feed
	durable  bool
	pending  []source.Notification
}

// Subscribe returns once every later write, at any node, will be matched
// against the pattern.
//
// With an empty name the subscription ends with Close. A named one lasts until
// Unsubscribe, and subscribing again, at any node, resumes it after the last
// notification that was acknowledged.
func (n *Node) Subscribe(ctx context.Context, name string, pattern rdf.Pattern) (*Subscription, error) {
	feed, err := n.notifier.Subscribe(ctx, name, pattern)
	if err != nil {
		return nil, err
	}
	return &Subscription{notifier: n.notifier, feed: feed, durable: name != ""}, nil
}

// Unsubscribe removes a named subscription and its unread notifications.
func (n *Node) Unsubscribe(ctx context.Context, name string) error {
	return n.notifier.Unsubscribe(ctx, name)
}

// Next waits for the next notification.
func (s *Subscription) Next(ctx context.Context) (Notification, error) {
	for len(s.pending) == 0 {
		batch, err := s.feed.Next(ctx)
		if err != nil {
			return Notification{}, err
		}
		s.pending = batch
	}
	next := s.pending[0]
	s.pending = s.pending[1:]
	return Notification{Seq: next.Seq, Removed: next.Removed, Quad: next.Quad}, nil
}

// Acknowledge lets a named subscription forget its notifications up to seq.
// One without a name needs no acknowledging.
func (s *Subscription) Acknowledge(ctx context.Context, seq uint64) error {
	if !s.durable {
		return nil
	}
	return s.notifier.Acknowledge(ctx, s.feed.Name(), seq)
}

// Close stops the delivery, and removes a subscription that has no name.
func (s *Subscription) Close(ctx context.Context) error { return s.feed.Close(ctx) }
