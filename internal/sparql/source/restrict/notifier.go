package restrict

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// The quota of a caller that lacks some right.
const (
	// MaxNamed bounds its subscriptions with a name, in the whole swarm.
	MaxNamed = 100
	// MaxOpen bounds those that it has open at one node.
	MaxOpen = 256
)

// ErrQuota means that a caller has as many subscriptions as it may.
var ErrQuota = errors.New("the caller is at its quota of subscriptions")

// ErrGuestsWebhook is the refusal of a webhook that could not be stopped, since a guest's subscriptions belong to its invite.
var ErrGuestsWebhook = fault.Mark(fault.ErrForbidden, errors.New("a guest of the swarm, such as a reader, needs an application's token to have a webhook"))

// A subscription outlasts many runs, each of which may reason over other graphs.
var errInferred = fault.Mark(fault.ErrForbidden, errors.New("a subscription to inferred triples needs the right to read every graph"))

// Quotas counts the subscriptions that each caller has open at one node. The zero value is ready.
type Quotas struct {
	mu   sync.Mutex
	open map[string]int
}

func (q *Quotas) take(caller string) (giveBack func(), err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.open[caller] >= MaxOpen {
		return nil, fmt.Errorf("%w: it has %d open at this node", ErrQuota, MaxOpen)
	}
	if q.open == nil {
		q.open = map[string]int{}
	}
	q.open[caller]++
	return sync.OnceFunc(func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.open[caller]--
		if q.open[caller] == 0 {
			delete(q.open, caller)
		}
	}), nil
}

// Notifier returns the subscriptions as a caller may use them.
//
// Each that it makes has it as the owner, and matches only in the graphs that it may read. It can resume
// only its own, and only with the same rights. Unless it has all rights, it can touch no others.
func Notifier(whole source.Notifier, caller rights.Caller, basis Basis, quotas *Quotas) source.Notifier {
	if caller.Owner() == "" {
		return whole
	}
	return &notifier{whole, caller, basis, quotas}
}

type notifier struct {
	whole  source.Notifier
	caller rights.Caller
	basis  Basis
	quotas *Quotas
}

func (n *notifier) Events() source.Store { return Store(n.whole.Events(), n.caller.Rights, n.basis) }

// claim makes an interest the caller's.
func (n *notifier) claim(interest *source.Interest) error {
	interest.Owner, interest.Within = n.caller.Owner(), n.caller.Read.Filter()
	if interest.Inferred && interest.Within.Hides() {
		return errInferred
	}
	return nil
}

func (n *notifier) Forward(ctx context.Context, name string, interest source.Interest, to source.Webhook) (source.Webhook, error) {
	if n.caller.Token == "" && !n.caller.IsLocal() {
		return to, ErrGuestsWebhook
	}
	if err := n.claim(&interest); err != nil {
		return to, err
	}
	if err := n.checkRoom(ctx, name); err != nil {
		return to, err
	}
	return n.whole.Forward(ctx, name, interest, to)
}

func (n *notifier) Subscribe(ctx context.Context, name string, interest source.Interest) (source.Feed, error) {
	if err := n.claim(&interest); err != nil {
		return nil, err
	}
	// Where all graphs are public, many callers may come through one proxy.
	if n.caller.IsFull() || n.caller.Anonymous && n.caller.Read.IsAll() {
		return n.whole.Subscribe(ctx, name, interest)
	}
	giveBack, err := n.quotas.take(n.caller.Name())
	if err != nil {
		return nil, err
	}
	var feed source.Feed
	err = n.checkRoom(ctx, name)
	if err == nil {
		feed, err = n.whole.Subscribe(ctx, name, interest)
	}
	if err != nil {
		giveBack()
		return nil, err
	}
	return countedFeed{feed, giveBack}, nil
}

// checkRoom lets a caller resume what it has. Requests that come at once may each take the last place.
func (n *notifier) checkRoom(ctx context.Context, name string) error {
	if name == "" || n.caller.IsFull() {
		return nil
	}
	all, err := n.whole.Subscriptions(ctx)
	others := slices.DeleteFunc(all, func(s source.Subscription) bool { return s.Owner != n.caller.Owner() || !s.Durable || s.Name == name })
	if err == nil && len(others) >= MaxNamed {
		return fmt.Errorf("%w: it has %d with a name; unsubscribe one", ErrQuota, MaxNamed)
	}
	return err
}

type countedFeed struct {
	source.Feed
	giveBack func()
}

func (f countedFeed) Close(ctx context.Context) error {
	f.giveBack()
	return f.Feed.Close(ctx)
}

func (n *notifier) ownOnly(ctx context.Context) context.Context {
	if n.caller.IsFull() {
		return ctx
	}
	return source.OnlyOf(ctx, n.caller.Owner())
}

func (n *notifier) Acknowledge(ctx context.Context, name string, seq uint64) error {
	return n.whole.Acknowledge(n.ownOnly(ctx), name, seq)
}

func (n *notifier) Unsubscribe(ctx context.Context, name string) error {
	return n.whole.Unsubscribe(n.ownOnly(ctx), name)
}

// Subscriptions lists them all also to a reader of every graph that shows no token, as the first release did.
func (n *notifier) Subscriptions(ctx context.Context) ([]source.Subscription, error) {
	all, err := n.whole.Subscriptions(ctx)
	if n.caller.IsFull() {
		return all, err
	}
	if n.caller.Read.IsAll() && n.caller.Token == "" {
		// Such a reader has no webhook. To know the URL of another's is often enough to post to it.
		for i := range all {
			all[i].Webhook, all[i].Trouble = "", ""
		}
		return all, err
	}
	return slices.DeleteFunc(all, func(s source.Subscription) bool { return s.Owner != n.caller.Owner() || n.caller.Anonymous }), err
}
