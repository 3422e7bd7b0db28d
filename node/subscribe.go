package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
	"github.com/triplemesh/triplemesh/rdf"
)

// ErrMissed, from Subscription.Next, stands in place of notifications that were
// lost to a limit. The subscription goes on after it.
var ErrMissed = errors.New("notifications were missed")

// Notification says that a match has come or gone.
type Notification struct {
	// Seq counts a subscription's notifications from 1, with no gaps.
	Seq     uint64
	Removed bool
	// Graph holds the matching quads. It is empty for the unnamed graph, and for several.
	Graph rdf.Term
	// Quads is the quad that matches a pattern, or with NotifyEvent the event.
	Quads []rdf.Quad
	// Bindings is a query's solution, by variable name without the question mark.
	Bindings map[string]rdf.Term
	// Commit is the ID of the commit that caused it, or for a chain's initial solution of the state
	// in which that held. It is empty in a swarm that still has members of the first release.
	Commit string
}

// Notify says what the notifications of a query carry.
type Notify string

// The kinds of notification.
const (
	NotifyBindings Notify = "bindings"
	NotifySignal   Notify = "signal"
	NotifyEvent    Notify = "event"
)

// SubscribeOptions apply to a subscription to a query. The zero value gives the
// bindings of each solution that lies within one event.
type SubscribeOptions struct {
	QueryOptions
	// Chain lets any writes complete a solution, and tells when a delete breaks one.
	Chain bool
	// Initial has a new chain first give the solutions that already hold.
	Initial bool
	Notify  Notify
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
	return n.subscribe(ctx, name, source.Interest{Pattern: pattern})
}

// SubscribeQuery is Subscribe for a SPARQL SELECT, ASK or CONSTRUCT.
// One that subscriptions do not serve, as with SERVICE, is ErrInvalid.
func (n *Node) SubscribeQuery(ctx context.Context, name, query string, options SubscribeOptions) (subscription *Subscription, err error) {
	err = n.withInterest(ctx, query, options, func(interest source.Interest) error {
		subscription, err = n.subscribe(ctx, name, interest)
		return err
	})
	return subscription, err
}

// Webhook is where the swarm posts a subscription's notifications. Its URL must be under Config.AllowURLs.
type Webhook struct {
	URL string
	// Secret signs the posts. If it is empty, the subscription keeps the one that it has, or gets a new one.
	Secret string
}

// SubscribeWebhook is SubscribeQuery, but the swarm posts the notifications until Unsubscribe, also after this node has closed.
// It returns the webhook with its secret.
func (n *Node) SubscribeWebhook(ctx context.Context, name, query string, to Webhook, options SubscribeOptions) (Webhook, error) {
	err := n.withInterest(ctx, query, options, func(interest source.Interest) error {
		hook, err := n.notifier().Forward(ctx, name, interest, source.Webhook(to))
		to = Webhook(hook)
		return markInterest(err)
	})
	return to, err
}

// withInterest subscribes to a query in some way, and then gives the warnings about it.
func (n *Node) withInterest(ctx context.Context, query string, options SubscribeOptions, subscribe func(source.Interest) error) error {
	if query == "" {
		return fault.Mark(ErrInvalid, errors.New("the query is empty"))
	}
	shared := n.engineOptions(options.QueryOptions)
	interest := source.Interest{
		Query: query, Base: options.Base, Union: options.Union, Initial: options.Initial, Notify: source.Notify(options.Notify),
		Inferred: options.Inferred, Prefixes: shared.Prefixes,
	}
	if options.Chain {
		interest.Match = source.MatchChain
	}
	if err := subscribe(interest); err != nil {
		return err
	}
	shared.Warnings.Warn(match.Caveat(interest))
	sparql.Review(ctx, query, shared)
	return nil
}

func markInterest(err error) error {
	if errors.Is(err, source.ErrInterest) {
		return fault.Mark(ErrInvalid, err)
	}
	return markSyntax(err)
}

func (n *Node) subscribe(ctx context.Context, name string, interest source.Interest) (*Subscription, error) {
	notifier := n.notifier()
	feed, err := notifier.Subscribe(ctx, name, interest)
	if err != nil {
		return nil, markInterest(err)
	}
	return &Subscription{notifier: notifier, feed: feed, durable: name != ""}, nil
}

// Unsubscribe removes a named subscription and its unread notifications.
func (n *Node) Unsubscribe(ctx context.Context, name string) error {
	return n.notifier().Unsubscribe(ctx, name)
}

// Publish stores the quads of each graph as one compound event, all in one write.
// Quads without a graph get a fresh one, which it returns. Unlike Put, it also
// notifies of quads that were stored already.
func (n *Node) Publish(ctx context.Context, quads ...rdf.Quad) (fresh rdf.Term, err error) {
	quads = slices.Clone(quads)
	for i, q := range quads {
		if q.G == "" || q.G == rdf.DefaultGraph {
			if fresh == "" {
				fresh = bulk.FreshGraph()
			}
			quads[i].G = fresh
		}
	}
	_, err = bulk.Apply(ctx, n.notifier().Events(), bulk.Options{}, func(change *bulk.Change) error { return change.Put(ctx, quads) })
	return fresh, err
}

// Next waits for the next notification. With ErrMissed it returns one that has
// only the last Seq that was missed, to be acknowledged like any other.
func (s *Subscription) Next(ctx context.Context) (Notification, error) {
	for len(s.pending) == 0 {
		batch, err := s.feed.Next(ctx)
		if missed, ok := errors.AsType[*source.MissedError](err); ok {
			return Notification{Seq: missed.Seq}, fmt.Errorf("%w: %s", ErrMissed, missed.Cause)
		} else if err != nil {
			return Notification{}, err
		}
		s.pending = batch
	}
	next := s.pending[0]
	s.pending = s.pending[1:]
	n := Notification{Seq: next.Seq, Removed: next.Removed, Graph: next.Graph, Quads: next.Quads, Bindings: next.Bindings}
	if next.Commit != 0 {
		n.Commit = next.Commit.String()
	}
	return n, nil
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
