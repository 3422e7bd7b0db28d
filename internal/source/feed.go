package source

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/rdf"
)

// ErrSubscription marks a refusal that concerns a subscription's name: it is in
// use for another pattern, has been taken over or has been removed.
var ErrSubscription = errors.New("subscription conflict")

// ErrNoSubscription means that no subscription has the name.
var ErrNoSubscription = errors.New("no such subscription")

// Notifier keeps subscriptions for the whole swarm.
type Notifier interface {
	// Subscribe returns once every later write will be matched. A name makes the
	// subscription outlive its Feed, and resumes it after the last acknowledged
	// notification. With no name one is made up, and Close removes the subscription.
	Subscribe(ctx context.Context, name string, pattern rdf.Pattern) (Feed, error)
	// Acknowledge lets the named subscription forget notifications up to seq.
	Acknowledge(ctx context.Context, name string, seq uint64) error
	// Unsubscribe removes a subscription and its mailbox.
	Unsubscribe(ctx context.Context, name string) error
	// Subscriptions lists those in force.
	Subscriptions(ctx context.Context) ([]Subscription, error)
}

// Subscription describes a subscription in force.
type Subscription struct {
	Name    string
	Pattern rdf.Pattern
	// Durable is set if the user gave the name.
	Durable bool
}

// Feed delivers one subscription's notifications. It belongs to one goroutine.
type Feed interface {
	Name() string
	// Next waits for notifications. Seq counts from 1, with no gaps. An unnamed
	// subscription's notifications need no acknowledging.
	Next(ctx context.Context) ([]Notification, error)
	Close(ctx context.Context) error
}

// Notification says that a matching quad was added or removed.
type Notification struct {
	Seq     uint64
	Removed bool
	Quad    rdf.Quad
}
