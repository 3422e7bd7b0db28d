package console_test

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

const coast = "https://example.org/coast/"

// member is a real node, on loopback.
type member struct {
	*node.Node
	config node.Config
}

func startMember(t *testing.T, config node.Config) member {
	config.DataDir, config.Listen = cmp.Or(config.DataDir, t.TempDir()), []string{"/ip4/127.0.0.1/tcp/0"}
	n, err := node.Open(t.Context(), config)
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	return member{n, config}
}

// startSwarm returns three members that hold the demo's lighthouses.
func startSwarm(t *testing.T) []member {
	first := startMember(t, node.Config{Bucket: 200, Name: "oslo", Site: "north"})
	invite, err := first.Invite("member", time.Hour)
	check(t, err)
	members := []member{
		first, startMember(t, node.Config{Invite: invite, Name: "porto", Site: "south"}), startMember(t, node.Config{Invite: invite, Name: "riga", Site: "east"}),
	}
	sample, err := os.ReadFile(filepath.Join(e2e.Root(t), "docs", "demo", "lighthouses.ttl"))
	check(t, err)
	first.load(t, string(sample))
	return members
}

func (m member) load(t *testing.T, document string) {
	t.Helper()
	_, err := m.Load(t.Context(), strings.NewReader(document), node.LoadOptions{})
	check(t, err)
}

func (m member) update(t *testing.T, update string) {
	t.Helper()
	check(t, m.Update(t.Context(), update, node.QueryOptions{}))
}

func (m member) wantCount(t *testing.T, want int64, pattern rdf.Pattern) {
	t.Helper()
	if got, err := m.Count(t.Context(), pattern); got != want || err != nil {
		t.Errorf("the swarm has %d of %v, error %v; want %d", got, pattern, err, want)
	}
}

// settledZones returns the number of the CAN's zones, or "" until the swarm has settled.
func (m member) settledZones(t *testing.T) string {
	c := client.InProcess(m.Handler())
	defer c.Close()
	swarm, err := c.Status(t.Context())
	if err != nil || !swarm.Settled {
		return ""
	}
	shards, err := c.Shards(t.Context())
	check(t, err)
	return fmt.Sprint(len(slices.DeleteFunc(shards, func(s status.Shard) bool { return s.Ordering != "can" })))
}

func (m member) token(t *testing.T) string {
	token, err := os.ReadFile(filepath.Join(m.config.DataDir, api.TokenFile))
	check(t, err)
	return strings.TrimSpace(string(token))
}

// serve listens on loopback and returns its URL. A node takes a server with another claimed address to be open to the network.
func serve(t *testing.T, handler http.Handler, claimedAddress string) string {
	server := httptest.NewUnstartedServer(handler)
	server.Config.Addr = claimedAddress
	server.Start()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL
}

// interruptible serves a member. Its function sets what befalls the answers to SPARQL from then on.
func interruptible(t *testing.T, m member) (url string, interrupt func(interruption)) {
	var current atomic.Pointer[interruption]
	return serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if i := current.Load(); i != nil && *i != nil && request.URL.Path == api.PathSPARQL {
			i.serve(m.Handler(), w, request)
		} else {
			m.Handler().ServeHTTP(w, request)
		}
	}), ""), func(i interruption) { current.Store(&i) }
}

// interruption befalls a long answer once its first part has been sent. It may have
// the node fail the request, and reports whether the rest reaches the browser.
type interruption func(ctx context.Context, fail context.CancelCauseFunc) (passes bool)

func (i interruption) serve(handler http.Handler, w http.ResponseWriter, request *http.Request) {
	ctx, fail := context.WithCancelCause(request.Context())
	defer fail(nil)
	passes := sync.OnceValue(func() bool { return i(ctx, fail) })
	handler.ServeHTTP(&interruptedWriter{ResponseWriter: w, passes: passes}, request.WithContext(ctx))
}

type interruptedWriter struct {
	http.ResponseWriter
	passes func() bool
	cut    bool
}

func (w *interruptedWriter) Write(p []byte) (int, error) {
	if w.cut {
		return 0, io.ErrClosedPipe
	}
	n, err := w.ResponseWriter.Write(p)
	_ = http.NewResponseController(w.ResponseWriter).Flush()
	w.cut = !w.passes()
	return n, err
}

// readings returns Turtle for made-up readings of the wind, three triples each.
func readings(from, to int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "@prefix : <%s> .\n", coast)
	for i := from; i < to; i++ {
		fmt.Fprintf(&text, ":reading%d a :Reading ; :at :%s ; :knots %d .\n", i, []string{"skerry", "gannet", "elbow", "cinder"}[i%4], i*7%45)
	}
	return text.String()
}

func writeFile(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}
