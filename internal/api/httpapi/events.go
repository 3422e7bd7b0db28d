package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/match"
)

const (
	// keepAlivePause is well below the idle limits of proxies.
	keepAlivePause  = 15 * time.Second
	feedCloseTime   = 5 * time.Second
	maxAckBytes     = 4 << 10
	maxWebhookBytes = 32 << 10
)

// streamEvents subscribes, and sends the notifications as server-sent events.
func (s *Server) streamEvents(x *exchange) error {
	if x.request.Method == http.MethodHead {
		x.setType(api.TypeEvents)
		return x.flush()
	}
	feed, err := s.openFeed(x)
	if err != nil {
		return err
	}
	defer s.closeFeed(x.ctx, feed)

	var sending sync.Mutex
	send := func(events []byte) error {
		sending.Lock()
		defer sending.Unlock()
		x.held = append(x.held, events...)
		return x.flush()
	}
	// A failure here cancels the request, which Next reports.
	defer every(keepAlivePause, func() { _ = send([]byte(":\n\n")) })()

	for events := x.beginEvents(feed); ; {
		if err := send(events); err != nil {
			return err
		}
		batch, err := feed.Next(x.ctx)
		events = events[:0]
		if missed, ok := errors.AsType[*source.MissedError](err); ok {
			events = appendEvent(events, api.EventMissed, api.EventID(missed.Seq), api.Missed{Seq: missed.Seq, Message: missed.Error()})
		} else if err != nil {
			return err
		}
		for _, n := range batch {
			events = appendEvent(events, api.EventNotification, api.EventID(n.Seq), api.NewNotification(n))
		}
	}
}

func appendEvent(events []byte, name, id string, data any) []byte {
	return fmt.Appendf(events, "event: %s\nid: %s\ndata: %s\n", name, id, jsonLine(data))
}

// interest reads what a request subscribes to.
func (s *Server) interest(x *exchange) (i source.Interest, err error) {
	i.Query, i.Match, i.Notify = x.params.Get("query"), source.Match(x.params.Get("match")), source.Notify(x.params.Get("notify"))
	if x.params.Has("query") && i.Query == "" {
		return i, malformed("the query is empty")
	}
	// The node's own address is no default here, since a subscription resumes at any node.
	i.Base = x.params.Get("base")
	if i.Base != "" {
		if _, err := parseIRI("base", i.Base); err != nil {
			return i, err
		}
	}
	var errs [5]error
	i.Pattern, errs[0] = x.pattern()
	i.Prefixes, errs[1] = x.declaredPrefixes()
	if i.Query != "" || x.params.Has(unionParam) {
		i.Union, errs[2] = s.wantsUnion(x)
	}
	i.Initial, errs[3] = x.flag("initial")
	i.Inferred, errs[4] = x.flag("inferred")
	return i, cmp.Or(errs[:]...)
}

// openedFeed is a feed with its description.
type openedFeed struct {
	source.Feed
	subscription source.Subscription
}

func (s *Server) openFeed(x *exchange) (openedFeed, error) {
	interest, err := s.interest(x)
	if err != nil {
		return openedFeed{}, err
	}
	name := x.params.Get("name")
	if name != "" {
		// A name makes state that lasts.
		if err := s.guard.permit(x.caller, subscribe); err != nil {
			return openedFeed{}, err
		}
	}
	if err := s.acknowledgeLastEvent(x, name); err != nil {
		return openedFeed{}, err
	}
	feed, err := x.backend.Notifier().Subscribe(x.ctx, name, interest)
	if err != nil {
		return openedFeed{}, err
	}
	x.sendWarnings(warningsOf(x.ctx, interest))
	return openedFeed{feed, source.Subscription{Name: feed.Name(), Interest: interest, Durable: name != ""}}, nil
}

func warningsOf(ctx context.Context, interest source.Interest) *sparql.Warnings {
	warnings := new(sparql.Warnings)
	warnings.Warn(match.Caveat(interest))
	sparql.Review(ctx, interest.Query, sparql.Options{Base: interest.Base, Prefixes: interest.Prefixes, Inferred: interest.Inferred, Warnings: warnings})
	return warnings
}

// forward makes a subscription whose notifications the swarm posts, or gives one another webhook.
func (s *Server) forward(x *exchange) error {
	interest, err := s.interest(x)
	if err != nil {
		return err
	}
	body, err := x.readBody(maxWebhookBytes, "")
	if err != nil {
		return err
	}
	var wanted api.Webhook
	if err := json.Unmarshal(body, &wanted); err != nil || wanted.URL == "" {
		return malformed(`the body must be {"webhook": URL}, and may add a "secret"`)
	}
	name := x.request.PathValue("name")
	hook, err := x.backend.Notifier().Forward(x.ctx, name, interest, source.Webhook(wanted))
	if err != nil {
		return err
	}
	made := api.NewSubscription(source.Subscription{Name: name, Interest: interest, Durable: true, Webhook: hook.URL})
	return x.sendJSON(api.Forwarded{Subscription: made, Secret: hook.Secret, Warnings: warningsOf(x.ctx, interest).List()})
}

// acknowledgeLastEvent comes before subscribing, so that a client that returns
// to a removed subscription is told so and does not start a new one.
func (s *Server) acknowledgeLastEvent(x *exchange, name string) error {
	id := x.request.Header.Get("Last-Event-ID")
	if id == "" || id == "0" {
		return nil
	}
	// The ID of the event "subscribed" reads as 0, which acknowledges nothing.
	seq, err := strconv.ParseUint(id, 10, 64)
	if err != nil {
		return malformed("Last-Event-ID must be the ID of an event, not %.100q", id)
	}
	if name == "" {
		return api.Errorf(http.StatusConflict, "a subscription without a name ends with its connection, and cannot resume; matches since then are lost")
	}
	return x.backend.Notifier().Acknowledge(x.ctx, name, seq)
}

// beginEvents makes the response an event stream, and returns its first event.
func (x *exchange) beginEvents(feed openedFeed) []byte {
	x.setType(api.TypeEvents)
	x.header().Set("X-Accel-Buffering", "no")
	x.lastWords = func(failure *api.Error) []byte {
		return fmt.Appendf(nil, "event: %s\ndata: %s\n", api.EventFailure, jsonLine(failure))
	}
	return appendEvent(nil, api.EventSubscribed, api.EventID(0), api.NewSubscription(feed.subscription))
}

func (s *Server) closeFeed(ctx context.Context, feed source.Feed) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), feedCloseTime)
	defer cancel()
	if err := feed.Close(ctx); err != nil {
		s.config.Logger.Warn("closing a subscription failed", "name", feed.Name(), "error", err)
	}
}

func (s *Server) listSubscriptions(x *exchange) error {
	subscriptions, err := x.backend.Notifier().Subscriptions(x.ctx)
	if err != nil {
		return err
	}
	list := make([]api.Subscription, len(subscriptions))
	for i, subscription := range subscriptions {
		list[i] = api.NewSubscription(subscription)
	}
	return x.sendJSON(list)
}

func (s *Server) unsubscribe(x *exchange) error {
	x.status = http.StatusNoContent
	return x.backend.Notifier().Unsubscribe(x.ctx, x.request.PathValue("name"))
}

func (s *Server) acknowledge(x *exchange) error {
	body, err := x.readBody(maxAckBytes, "")
	if err != nil {
		return err
	}
	var ack api.Acknowledgement
	if err := json.Unmarshal(body, &ack); err != nil || ack.Seq == 0 {
		return malformed(`the body must be {"seq": N}, with the number of a notification`)
	}
	x.status = http.StatusNoContent
	return x.backend.Notifier().Acknowledge(x.ctx, x.request.PathValue("name"), ack.Seq)
}
