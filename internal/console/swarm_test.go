package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/e2e"
	"github.com/triplemesh/triplemesh/node"
	"github.com/triplemesh/triplemesh/rdf"
)

const coast = "https://example.org/coast/"

// member is a real node, on loopback.
type member struct {
	*node.Node
	dir string
}

func startMember(t *testing.T, config node.Config) member {
	config.DataDir, config.Listen, config.Open = t.TempDir(), []string{"/ip4/127.0.0.1/tcp/0"}, true
	n, err := node.Open(t.Context(), config)
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	return member{n, config.DataDir}
}

// startSwarm returns three members that hold the demo's lighthouses. The first has little memory for queries.
func startSwarm(t *testing.T) []member {
	first := startMember(t, node.Config{Bucket: 200, QueryMemory: 4 << 20})
	members := []member{first, startMember(t, node.Config{Bootstrap: first.Addrs()}), startMember(t, node.Config{Bootstrap: first.Addrs()})}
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

func (m member) wantCount(t *testing.T, want int64, pattern rdf.Pattern) {
	t.Helper()
	if got, err := m.Count(t.Context(), pattern); got != want || err != nil {
		t.Errorf("the swarm has %d of %v, error %v; want %d", got, pattern, err, want)
	}
}

func (m member) token(t *testing.T) string {
	token, err := os.ReadFile(filepath.Join(m.dir, api.TokenFile))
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

// interrupted passes on the first part of a long answer, then calls its function and drops the rest.
type interrupted struct {
	http.ResponseWriter
	then func()
	done bool
}

func (w *interrupted) Write(p []byte) (int, error) {
	if w.done {
		return 0, http.ErrHandlerTimeout
	}
	n, err := w.ResponseWriter.Write(p)
	if w.done = n >= 64<<10; w.done {
		_ = http.NewResponseController(w.ResponseWriter).Flush()
		w.then()
	}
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
