package source

import (
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/rdf"
)

// ErrSubscription marks a refusal that concerns a subscription's name: it is in
// use for another interest, has been taken over or has been removed.
var ErrSubscription = errors.New("subscription conflict")

// ErrNoSubscription means that no subscription has the name.
var ErrNoSubscription = errors.New("no such subscription")

// ErrInterest marks an Interest that cannot be served, and says what in it.
var ErrInterest = errors.New("cannot subscribe")

// MissedError stands in place of notifications that were lost to a limit. The
// feed goes on after it, and it is acknowledged like a notification.
type MissedError struct {
	// Seq is the last number that it stands for.
	Seq   uint64
	Cause string
}

func (e *MissedError) Error() string { return "notifications were missed: " + e.Cause }

// Notifier keeps subscriptions for the whole swarm.
type Notifier interface {
	// Subscribe returns once every later write will be matched. A name makes the
	// subscription outlive its Feed, and resumes it after the last acknowledged
	// notification. With no name one is made up, and Close removes the subscription.
	Subscribe(ctx context.Context, name string, interest Interest) (Feed, error)
	// Forward is Subscribe, but the swarm posts the notifications to a webhook. It returns that with its secret:
	// the one given, or else the one that the subscription has, or else a new one.
	Forward(ctx context.Context, name string, interest Interest, to Webhook) (Webhook, error)
	// Acknowledge lets the named subscription forget notifications up to seq.
	Acknowledge(ctx context.Context, name string, seq uint64) error
	// Unsubscribe removes a subscription and its mailbox.
	Unsubscribe(ctx context.Context, name string) error
	// Subscriptions lists those in force, by name.
	Subscriptions(ctx context.Context) ([]Subscription, error)
	// Events returns a store whose writes are published: their quads are news
	// even if they were stored already.
	Events() Store
}

// Match says where the quads of a solution may come from.
type Match string

// The ways to match. The empty Match is MatchEvent.
const (
	// MatchEvent finds solutions within one graph's quads in one write.
	MatchEvent Match = "event"
	// MatchChain follows the solutions over all stored quads as they come and go.
	MatchChain Match = "chain"
)

// Notify says what a notification carries.
type Notify string

// The kinds of notification. The empty Notify is NotifyBindings for a query,
// and the matching quad for a pattern.
const (
	NotifySignal   Notify = "signal"
	NotifyBindings Notify = "bindings"
	NotifyEvent    Notify = "event"
)

// Interest is what a subscription listens for: Query, or Pattern if there is none.
type Interest struct {
	Pattern rdf.Pattern
	// Query is a SPARQL SELECT, read with Base and Prefixes.
	Query    string
	Base     string
	Prefixes map[string]string
	// Union makes the query's default graph the union of all graphs.
	Union  bool
	Match  Match
	Notify Notify
	// Initial has a new chain first give the solutions that already hold.
	Initial bool
	// Inferred adds the inferred triples to the unnamed graph.
	Inferred bool
	// Owner is as rights.Caller.Owner gives it, and Within has the only graphs in which quads match.
	Owner  string
	Within rights.Filter
}

// Subscription describes a subscription in force.
type Subscription struct {
	Name string
	Interest
	// Durable is set if the user gave the name.
	Durable bool
	// Unacknowledged counts the notifications that its mailbox keeps for it.
	Unacknowledged uint64
	// Webhook is the URL to which the swarm posts them, if any, and Trouble why it cannot at present.
	Webhook, Trouble string
}

// Webhook is a URL, and the secret with which the posts to it are signed.
type Webhook struct{ URL, Secret string }

// Feed delivers one subscription's notifications. It belongs to one goroutine.
type Feed interface {
	Name() string
	// Next waits for notifications. Seq counts from 1, with no gaps but where a
	// MissedError stands. An unnamed subscription's notifications need no acknowledging.
	Next(ctx context.Context) ([]Notification, error)
	Close(ctx context.Context) error
}

// Notification says that a match has come or gone.
type Notification struct {
	Seq     uint64
	Removed bool
	// Commit caused it. For a chain's initial solutions it names the state in which they held. It is 0 at level 1.
	Commit CommitID
	// Graph holds the matching quads. It is empty for the unnamed graph, and for several.
	Graph rdf.Term
	// Bindings is nil unless asked for. It leaves out unbound variables.
	Bindings map[string]rdf.Term
	Quads    []rdf.Quad
}
