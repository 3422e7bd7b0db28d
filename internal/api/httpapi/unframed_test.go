package httpapi_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// openHTTP10 sends a request over HTTP/1.0, and returns once the response has begun.
func openHTTP10(t *testing.T, web *httptest.Server, method, target, accept, body string) (*http.Response, net.Conn) {
	t.Helper()
	conn, err := net.Dial("tcp", web.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	if web.TLS != nil {
		conn = tls.Client(conn, &tls.Config{RootCAs: web.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs, ServerName: "example.com"})
	}
	t.Cleanup(func() { _ = conn.Close() })
	fmt.Fprintf(conn, "%s %s HTTP/1.0\r\nHost: localhost\r\nAccept: %s\r\nContent-Length: %d\r\n\r\n%s", method, target, accept, len(body), body)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	return response, conn
}

// readHTTP10 is openHTTP10 to the end. It calls begun, unless nil, after the headers.
func readHTTP10(t *testing.T, web *httptest.Server, method, target, accept, body string, begun func()) reply {
	t.Helper()
	response, _ := openHTTP10(t, web, method, target, accept, body)
	defer func() { _ = response.Body.Close() }()
	if begun != nil {
		begun()
	}
	text, err := io.ReadAll(response.Body)
	return reply{response.StatusCode, response.Header, string(text), err != nil}
}

func (r reply) wantEnding(t *testing.T, what string, aborted bool, text string) {
	t.Helper()
	if tail := r.body[max(0, len(r.body)-200):]; r.status != http.StatusOK || r.aborted != aborted || !strings.Contains(tail, text) {
		t.Errorf("%s: status %d, aborted %v, ending in %q; want aborted %v with %q", what, r.status, r.aborted, tail, aborted, text)
	}
}

func TestHTTP10AnswerEndsInAResetUnlessWhole(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(numbered(1000 * (lateBatches + 1)))
	secure := httptest.NewTLSServer(f.server)
	defer secure.Close()
	targets := []string{api.PathQuads + "?", api.PathStore + "?format=nq", api.PathStore + "?format=trig", api.PathStore + "?format=jsonld"}
	for _, format := range []string{"json", "xml", "csv", "tsv"} {
		targets = append(targets, queryURL("SELECT * { ?s ?p ?o }")+"&format="+format)
	}
	for _, format := range []string{"ttl", "nt", "rdfxml", "jsonld", "nq", "trig"} {
		targets = append(targets, queryURL("CONSTRUCT WHERE { ?s ?p ?o }")+"&format="+format, api.PathStore+"?default&format="+format)
	}
	for i, target := range targets {
		web := []*httptest.Server{f.web, f.web, secure}[i%3]
		f.afterBatches = nil
		want := f.do("GET", target, "").body
		if r := readHTTP10(t, web, "GET", target, "*/*", "", nil); r.aborted || len(r.body) != len(want) {
			t.Errorf("%s: got %d of %d bytes, aborted %v", target, len(r.body), len(want), r.aborted)
		}
		f.afterBatches, f.batches = shardLost, lateBatches
		readHTTP10(t, web, "GET", target, "*/*", "", nil).wantEnding(t, target, true, "shard 7")
	}
	readHTTP10(t, f.web, "GET", api.PathQuads+"?no-abort", "*/*", "", nil).wantEnding(t, "no-abort", false, "shard 7")
}

func TestHTTP10ReportsAndEventsEndInAReset(t *testing.T) {
	f := start(t, httpapi.Config{})
	begun := make(chan struct{})
	f.beforeCommit = func(ctx context.Context) error {
		<-begun
		return shardLost(ctx)
	}
	readHTTP10(t, f.web, "POST", api.PathQuads, api.TypeNDJSON, numbered(1), func() { close(begun) }).wantEnding(t, "put", true, "shard 7")
	readHTTP10(t, f.web, "GET", api.PathEvents, "*/*", "", f.server.Close).wantEnding(t, "events", true, "shutting down")
}

func TestHTTP10ClientThatLeavesCancelsTheWork(t *testing.T) {
	f := start(t, httpapi.Config{})
	response, conn := openHTTP10(t, f.web, "GET", api.PathEvents, "*/*", "")
	_, _ = conn.Close(), response.Body.Close()
	<-f.notifier.closed
}

// wholeUpkeep reads stale with no gaps.
type wholeUpkeep struct {
	httpapi.Upkeep
	store source.Store
}

func (u *wholeUpkeep) Stale(string, *readstats.Gaps) source.Store { return u.store }

func TestHTTP10StaleAnswerWarnsWhereNoTrailerCan(t *testing.T) {
	upkeep := new(wholeUpkeep)
	f := start(t, httpapi.Config{Upkeep: upkeep})
	upkeep.store = f
	f.load(numbered(3000))
	for target, warns := range map[string]bool{api.PathQuads + "?stale": true, api.PathQuads + "?stale&limit=1": false, api.PathCount + "?stale": false} {
		if got := readHTTP10(t, f.web, "GET", target, "*/*", "", nil).header.Get(api.HeaderStale); (got != "") != warns {
			t.Errorf("%s: %s is %q", target, api.HeaderStale, got)
		}
	}
}
