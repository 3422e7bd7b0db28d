package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

const (
	maxFeedBatch = 4096
	feedLost     = "notifications have stopped"
)

// Feed is an open subscription. It belongs to one goroutine.
type Feed struct {
	api.Subscription

	ctx   context.Context
	resp  *http.Response
	lines *bufio.Reader
	end   error
}

// Subscribe returns once the subscription is in force. The name may be empty.
// A named subscription that exists goes on after the last notification acknowledged.
func (c *Client) Subscribe(ctx context.Context, name string, interest source.Interest) (*Feed, error) {
	return c.openFeed(ctx, name, interest, http.Header{})
}

// Resume is Subscribe for a client whose feed has broken. It acknowledges the
// notifications up to after, which is 0 if there were none. It fails if the
// subscription has ended, since a new one would hide a gap.
func (c *Client) Resume(ctx context.Context, name string, interest source.Interest, after uint64) (*Feed, error) {
	header := http.Header{}
	header.Set("Last-Event-ID", api.EventID(after))
	return c.openFeed(ctx, name, interest, header)
}

// Forward returns once the subscription is in force, with its notifications going to a webhook.
func (c *Client) Forward(ctx context.Context, name string, interest source.Interest, to source.Webhook) (made api.Forwarded, err error) {
	body, err := json.Marshal(api.Webhook(to))
	if err != nil {
		return made, err
	}
	resp, err := c.send(ctx, call{
		method: http.MethodPut, path: subscriptionPath(name), params: interestParams(interest),
		header: http.Header{"Content-Type": {api.TypeJSON}}, body: bytes.NewReader(body),
	})
	if err != nil {
		return made, err
	}
	defer closeBody(resp)
	if err := expectType(resp, api.TypeJSON); err != nil {
		return made, err
	}
	err = json.NewDecoder(resp.Body).Decode(&made)
	return made, err
}

func interestParams(interest source.Interest) params {
	p := Selection{Pattern: interest.Pattern}.params()
	if interest.Query != "" {
		maps.Copy(p, Operation{Union: interest.Union, Base: interest.Base, Prefixes: interest.Prefixes}.call("").params)
		p.text("query", interest.Query)
	}
	p.text("match", string(interest.Match))
	p.text("notify", string(interest.Notify))
	p.flag("initial", interest.Initial)
	p.flag("inferred", interest.Inferred)
	return p
}

func (c *Client) openFeed(ctx context.Context, name string, interest source.Interest, header http.Header) (*Feed, error) {
	p := interestParams(interest)
	p.text("name", name)
	header.Set("Accept", api.TypeEvents)
	call := call{method: http.MethodGet, path: api.PathEvents, params: p, header: header, ifLost: feedLost}
	resp, err := c.send(ctx, call) //nolint:bodyclose // Feed.Close does
	if err != nil {
		return nil, err
	}
	feed := &Feed{ctx: ctx, resp: resp, lines: bufio.NewReaderSize(resp.Body, readBufferBytes)}
	err = expectType(resp, api.TypeEvents)
	if err == nil {
		err = feed.await(api.EventSubscribed, &feed.Subscription)
	}
	if err != nil {
		feed.Close()
		return nil, err
	}
	return feed, nil
}

// Warnings returns those about the subscription's query.
func (f *Feed) Warnings() []string { return api.WarningsIn(f.resp) }

// Next waits for a notification, and returns it with those that came along with it.
// An *api.Missed ends the feed, unless GoOn follows.
func (f *Feed) Next() ([]api.Notification, error) {
	var batch []api.Notification
	for f.end == nil && len(batch) < maxFeedBatch && (len(batch) == 0 || f.notificationReady()) {
		var notification api.Notification
		f.end = f.await(api.EventNotification, &notification)
		if f.end == nil {
			batch = append(batch, notification)
		}
	}
	if len(batch) == 0 {
		return nil, f.end
	}
	return batch, nil
}

// GoOn lets the feed go on after an *api.Missed.
func (f *Feed) GoOn() { f.end = nil }

// notificationReady reports whether the next notification can be had without waiting.
func (f *Feed) notificationReady() bool {
	ready, _ := f.lines.Peek(f.lines.Buffered()) // what is buffered can be had
	return bytes.HasPrefix(ready, []byte("event: "+api.EventNotification+"\n")) && bytes.Contains(ready, []byte("\n\n"))
}

// await decodes the next event of the wanted name. It passes over others, except a failure or a loss.
func (f *Feed) await(wanted string, into any) error {
	var name, data string
	for {
		line, err := f.lines.ReadString('\n')
		if err != nil {
			return lost(f.ctx, err, feedLost)
		}
		switch field, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": "); {
		case field == "event":
			name = value
		case field == "data":
			data = value
		case line == "\n" && name == wanted:
			return decodeEvent(data, into)
		case line == "\n" && name == api.EventFailure:
			failure := new(api.Error)
			return cmp.Or[error](decodeEvent(data, failure), failure)
		case line == "\n" && name == api.EventMissed:
			missed := new(api.Missed)
			return cmp.Or[error](decodeEvent(data, missed), missed)
		}
	}
}

func decodeEvent(data string, into any) error {
	if err := json.Unmarshal([]byte(data), into); err != nil {
		return fmt.Errorf("the node sent a malformed event: %w", err)
	}
	return nil
}

// Close ends the feed, and with it an unnamed subscription.
func (f *Feed) Close() { closeBody(f.resp) }

func subscriptionPath(name string) string {
	// A segment of dots alone would be taken for a step in the path.
	return api.PathSubscriptions + "/" + strings.ReplaceAll(url.PathEscape(name), ".", "%2E")
}

// Acknowledge lets a named subscription forget its notifications up to seq.
func (c *Client) Acknowledge(ctx context.Context, name string, seq uint64) error {
	body, err := json.Marshal(api.Acknowledgement{Seq: seq})
	if err != nil {
		return err
	}
	return c.perform(ctx, call{
		method: http.MethodPost,
		path:   subscriptionPath(name) + "/ack",
		header: http.Header{"Content-Type": {api.TypeJSON}},
		body:   bytes.NewReader(body),
	})
}

// Unsubscribe removes a subscription.
func (c *Client) Unsubscribe(ctx context.Context, name string) error {
	return c.perform(ctx, call{method: http.MethodDelete, path: subscriptionPath(name)})
}

// Subscriptions lists those in force.
func (c *Client) Subscriptions(ctx context.Context) ([]api.Subscription, error) {
	return getJSON[[]api.Subscription](ctx, c, api.PathSubscriptions, nil)
}
