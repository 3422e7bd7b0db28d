package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/source"
)

const (
	// keepAlivePause is well below the idle limits of proxies.
	keepAlivePause = 15 * time.Second
	feedCloseTime  = 5 * time.Second
	maxNameBytes   = 200
	maxAckBytes    = 4 << 10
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
		if err != nil {
			return err
		}
		events = events[:0]
		for _, n := range batch {
			events = fmt.Appendf(events, "event: %s\nid: %d\ndata: %s\n",
				api.EventNotification, n.Seq, jsonLine(api.NewNotification(n.Seq, n.Removed, n.Quad)))
		}
	}
}

// openedFeed is a feed with its description.
type openedFeed struct {
	source.Feed
	subscription source.Subscription
}

func (s *Server) openFeed(x *exchange) (openedFeed, error) {
	pattern, err := x.pattern()
	if err != nil {
		return openedFeed{}, err
	}
	name := x.params.Get("name")
	if name != "" {
		// A name makes state that lasts, and can take over somebody else's.
		if err := s.guard.permit(x.request, write); err != nil {
			return openedFeed{}, err
		}
		if len(name) > maxNameBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
			return openedFeed{}, malformed("a subscription's name is at most %d bytes of UTF-8, with no control characters", maxNameBytes)
		}
	}
	if err := s.acknowledgeLastEvent(x, name); err != nil {
		return openedFeed{}, err
	}
	feed, err := s.backend.Notifier().Subscribe(x.ctx, name, pattern)
	if err != nil {
		return openedFeed{}, err
	}
	return openedFeed{feed, source.Subscription{Name: feed.Name(), Pattern: pattern, Durable: name != ""}}, nil
}

// acknowledgeLastEvent comes before subscribing, so that a client that returns
// to a removed subscription is told so and does not start a new one.
func (s *Server) acknowledgeLastEvent(x *exchange, name string) error {
	id := x.request.Header.Get("Last-Event-ID")
	if id == "" || id == "0" {
		return nil
	}
	seq, err := strconv.ParseUint(id, 10, 64)
	if err != nil {
		return malformed("Last-Event-ID must be a notification's number, not %.100q", id)
	}
	if name == "" {
		return api.Errorf(http.StatusConflict, "a subscription without a name ends with its connection, and cannot resume")
	}
	return s.backend.Notifier().Acknowledge(x.ctx, name, seq)
}

// beginEvents makes the response an event stream, and returns its first event.
func (x *exchange) beginEvents(feed openedFeed) []byte {
	x.setType(api.TypeEvents)
	x.header().Set("X-Accel-Buffering", "no")
	x.lastWords = func(failure *api.Error) []byte { return event(api.EventFailure, failure) }
	return event(api.EventSubscribed, describeSubscription(feed.subscription))
}

func event(name string, data any) []byte {
	return fmt.Appendf(nil, "event: %s\ndata: %s\n", name, jsonLine(data))
}

func (s *Server) closeFeed(ctx context.Context, feed source.Feed) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), feedCloseTime)
	defer cancel()
	if err := feed.Close(ctx); err != nil {
		s.config.Logger.Warn("closing a subscription failed", "name", feed.Name(), "error", err)
	}
}

func describeSubscription(s source.Subscription) api.Subscription {
	return api.Subscription{Name: s.Name, Pattern: api.FormatPattern(s.Pattern), Durable: s.Durable}
}

func (s *Server) listSubscriptions(x *exchange) error {
	subscriptions, err := s.backend.Notifier().Subscriptions(x.ctx)
	if err != nil {
		return err
	}
	list := make([]api.Subscription, len(subscriptions))
	for i, subscription := range subscriptions {
		list[i] = describeSubscription(subscription)
	}
	return x.sendJSON(list)
}

func (s *Server) unsubscribe(x *exchange) error {
	x.status = http.StatusNoContent
	return s.backend.Notifier().Unsubscribe(x.ctx, x.request.PathValue("name"))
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
	return s.backend.Notifier().Acknowledge(x.ctx, x.request.PathValue("name"), ack.Seq)
}
