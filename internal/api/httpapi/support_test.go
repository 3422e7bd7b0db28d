package httpapi_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/rdf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const token = "the-token"

// fixture is a server on a store in memory, whose scans and commits can be made to fail.
type fixture struct {
	*testing.T
	memory   *memory.Store
	notifier *mailbox
	server   *httpapi.Server
	web      *httptest.Server
	client   *client.Client

	// afterBatches, unless nil, is what a scan meets after so many batches.
	afterBatches func(context.Context) error
	batches      int
	// beforeCommit, unless nil, can hold up or fail a commit.
	beforeCommit func(context.Context) error
}

func start(t *testing.T, config httpapi.Config) *fixture {
	f := &fixture{T: t, memory: memory.New(memory.Options{BatchSize: 1000}), notifier: newMailbox()}
	config.Token = token
	var err error
	f.server, err = httpapi.New(f, config)
	if err != nil {
		t.Fatal(err)
	}
	f.web = httptest.NewServer(f.server)
	f.client = client.New(f.web.URL, "")
	t.Cleanup(func() {
		f.client.Close()
		f.server.Close()
		f.web.Close()
	})
	return f
}

func (f *fixture) Store(string) source.Store    { return f }
func (f *fixture) Engine(string) *sparql.Engine { return &sparql.Engine{Store: f} }
func (f *fixture) Notifier() source.Notifier    { return f.notifier }
func (f *fixture) Read() source.Snapshot        { return faultySource{f.memory.Read(), f} }
func (f *fixture) Write() source.Write          { return faultyWrite{f.memory.Write(), f} }

func (f *fixture) Status(context.Context) (status.Swarm, error) {
	return status.Swarm{PeerID: "self", Settled: true}, nil
}

func (f *fixture) Shards(context.Context) ([]status.Shard, error) { return nil, nil }

type faultySource struct {
	source.Snapshot
	f *fixture
}

func (s faultySource) Scan(request source.Request) source.Cursor {
	return &faultyCursor{Cursor: s.Snapshot.Scan(request), f: s.f}
}

type faultyCursor struct {
	source.Cursor
	f     *fixture
	given int
}

func (c *faultyCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	if c.f.afterBatches != nil && c.given == c.f.batches {
		return nil, c.f.afterBatches(ctx)
	}
	c.given++
	return c.Cursor.Next(ctx)
}

type faultyWrite struct {
	source.Write
	f *fixture
}

func (w faultyWrite) Reads() source.Snapshot { return faultySource{w.Write.Reads(), w.f} }

func (w faultyWrite) Commit(ctx context.Context, progress func(done, total int64)) error {
	if w.f.beforeCommit != nil {
		if err := w.f.beforeCommit(ctx); err != nil {
			return err
		}
	}
	return w.Write.Commit(ctx, progress)
}

func shardLost(context.Context) error { return fmt.Errorf("shard 7: %w", fault.ErrUnavailable) }

func hang(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

// mailbox is a notifier with room for one subscription, which a test feeds by hand.
type mailbox struct {
	source.Notifier
	deliver chan []source.Notification
	closed  chan struct{}

	mu           sync.Mutex
	subscription *source.Subscription
	acknowledged uint64
}

func newMailbox() *mailbox {
	return &mailbox{deliver: make(chan []source.Notification), closed: make(chan struct{}, 8)}
}

func (m *mailbox) Subscribe(_ context.Context, name string, interest source.Interest) (source.Feed, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.subscription = &source.Subscription{Name: name, Interest: interest, Durable: name != ""}
	return m, nil
}

func (m *mailbox) change(name string, apply func()) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.subscription == nil || m.subscription.Name != name {
		return source.ErrNoSubscription
	}
	apply()
	return nil
}

func (m *mailbox) Acknowledge(_ context.Context, name string, seq uint64) error {
	return m.change(name, func() { m.acknowledged = seq })
}

func (m *mailbox) Unsubscribe(_ context.Context, name string) error {
	return m.change(name, func() { m.subscription = nil })
}

func (m *mailbox) Subscriptions(context.Context) ([]source.Subscription, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.subscription == nil {
		return nil, nil
	}
	return []source.Subscription{*m.subscription}, nil
}

func (m *mailbox) Name() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.subscription.Name
}

func (m *mailbox) Next(ctx context.Context) ([]source.Notification, error) {
	select {
	case batch := <-m.deliver:
		return batch, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (m *mailbox) Close(context.Context) error {
	m.closed <- struct{}{}
	return nil
}

// reply is a response that has been read, perhaps only up to an abort.
type reply struct {
	status  int
	header  http.Header
	body    string
	aborted bool
}

// do makes a request. Headers are written as "Name: value".
func (f *fixture) do(method, target, body string, headers ...string) reply {
	f.Helper()
	request, err := http.NewRequestWithContext(f.Context(), method, f.web.URL+target, strings.NewReader(body))
	if err != nil {
		f.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
		if name == "Host" {
			request.Host = value
		}
	}
	response, err := f.web.Client().Do(request)
	if err != nil {
		f.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return reply{response.StatusCode, response.Header, string(text), err != nil}
}

// expect makes a request whose whole response must have the status and hold the text.
func (f *fixture) expect(status int, text, method, target, body string, headers ...string) reply {
	f.Helper()
	r := f.do(method, target, body, headers...)
	if r.status != status || r.aborted || !strings.Contains(r.body, text) {
		f.Errorf("%s %.200s %q: got %d, aborted %v, %.300q; want %d with %q", method, target, headers, r.status, r.aborted, r.body, status, text)
	}
	return r
}

func (f *fixture) load(document string) {
	f.Helper()
	f.expect(http.StatusOK, `"result"`, http.MethodPost, api.PathQuads, document)
}

// stored returns every quad as a line, sorted.
func (f *fixture) stored() []string {
	f.Helper()
	return sortedLines(f.expect(http.StatusOK, "", http.MethodGet, api.PathQuads, "").body)
}

func sortedLines(text string) []string {
	return slices.Sorted(strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' }))
}

// numbered returns n lines of N-Triples.
func numbered(n int) string {
	var lines strings.Builder
	for i := range n {
		fmt.Fprintf(&lines, "<http://example.org/subject/%d> <http://example.org/number> \"%d\" .\n", i, i)
	}
	return lines.String()
}

func wantFailure(t *testing.T, err error, status int, text string) {
	t.Helper()
	if failure, ok := errors.AsType[*api.Error](err); !ok || failure.Status != status || !strings.Contains(failure.Message, text) {
		t.Errorf("got the error %#v; want status %d with %q", err, status, text)
	}
}
