package node

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/testing/e2e"
	"github.com/triplemesh/triplemesh/rdf"
)

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func load(t testing.TB, n *Node, nquads string) (commit string) {
	t.Helper()
	var done Committed
	must(n.Load(t.Context(), strings.NewReader(nquads), LoadOptions{Format: "nq", Committed: &done}))(t)
	return done.ID
}

func newToken(t testing.TB, n *Node, name string, granted Rights) string {
	t.Helper()
	return must(n.CreateToken(t.Context(), name, granted, time.Hour))(t)
}

// joinWith opens a node by an invite that names graphs. Without a role, it is a guest.
func joinWith(t *testing.T, admin *Node, role string, granted Rights, config Config) *Node {
	t.Helper()
	config.Invite = must(admin.InviteWithRights(role, granted, time.Hour))(t)
	return openOnLoopback(t, config)
}

func quadIn(graph rdf.Term) rdf.Quad { return rdf.Quad{S: "<x:s>", P: "<x:p>", O: "<x:o>", G: graph} }

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	e2e.Eventually(t, holds, func() string { return "still not so: " + what })
}

// visitor calls a node's HTTP API from loopback or, if it is afar, as from another machine.
type visitor struct {
	node  *Node
	token string
	afar  bool
}

// call takes a request as "METHOD TARGET", with a body of N-Quads. It ends a stream of events once that has begun.
func (v visitor) call(t testing.TB, request, body string) (status int, header http.Header, text string) {
	t.Helper()
	method, target, _ := strings.Cut(request, " ")
	ctx, cancel := context.WithCancel(context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv6loopback}))
	defer cancel()
	r := httptest.NewRequestWithContext(ctx, method, "http://localhost"+strings.ReplaceAll(target, " ", "+"), strings.NewReader(body))
	r.Header.Set("Content-Type", "application/n-quads")
	if strings.HasPrefix(body, "update=") {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	if !v.afar {
		r.RemoteAddr = "127.0.0.1:1"
	}
	if v.token != "" {
		r.Header.Set("Authorization", "Bearer "+v.token)
	}
	w := &streamEnder{httptest.NewRecorder(), cancel}
	func() {
		defer func() {
			if value := recover(); value != nil && value != any(http.ErrAbortHandler) {
				panic(value)
			}
		}()
		v.node.Handler().ServeHTTP(w, r)
	}()
	return w.Code, w.Header(), string(must(io.ReadAll(w.Body))(t))
}

func (v visitor) expect(t testing.TB, status int, request, body string) string {
	t.Helper()
	got, _, text := v.call(t, request, body)
	if got != status {
		t.Fatalf("%s: status %d, not %d: %s", request, got, status, text)
	}
	return text
}

type streamEnder struct {
	*httptest.ResponseRecorder
	end func()
}

func (w *streamEnder) Flush() {
	if strings.HasPrefix(w.Header().Get("Content-Type"), "text/event-stream") {
		w.end()
	}
}
