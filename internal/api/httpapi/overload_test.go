package httpapi

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	memorystore "github.com/triplemesh/triplemesh/internal/sparql/source/memory"
)

type memoryBackend struct {
	Backend
	store *memorystore.Store
}

func newMemoryBackend() memoryBackend {
	return memoryBackend{store: memorystore.New(memorystore.Options{})}
}

// withMemory has room for two queries like sorted.
func withMemory() Config {
	return Config{Memory: memory.New(new(run.System), memory.Limits{Share: 8 << 20, Total: 16 << 20})}
}

// takeMemory holds so much of the node's memory, until release is called.
func takeMemory(o *overload, bytes int64) (release func()) {
	busy := memory.Holding{Account: o.memory.accountant.OpenForHolder(), Buffer: true}
	_ = busy.Resize(context.Background(), bytes) // a holder's buffer is never refused
	return busy.Account.Close
}

func (b memoryBackend) Store(string) source.Store { return b.store }

func (b memoryBackend) Engine(string) *sparql.Engine {
	return &sparql.Engine{Store: b.store}
}

// kilobyteLines returns n lines of N-Triples.
func kilobyteLines(predicate string, n int) string {
	var document strings.Builder
	for i := range n {
		fmt.Fprintf(&document, "<x:s%d> <%s> \"%01000d\" .\n", i, predicate, i)
	}
	return document.String()
}

// sorted holds its whole answer in memory.
var sorted = api.PathSPARQL + "?query=" + url.QueryEscape("SELECT ?o { ?s ?p ?o } ORDER BY ?o")

func wantNothingHeld(t *testing.T, o *overload) {
	t.Helper()
	synctest.Wait()
	for _, p := range o.node {
		p.mu.Lock()
		if len(p.shares)+len(p.claims) > 0 {
			t.Errorf("%s: %d shares and %d claims are left", p.what, len(p.shares), len(p.claims))
		}
		p.mu.Unlock()
	}
	if len(o.shares.active)+len(o.running.byID) > 0 {
		t.Errorf("%d callers and %d listed queries are left", len(o.shares.active), len(o.running.byID))
	}
	if usage := o.memory.accountant.Usage(); usage.Used > 0 || usage.Waiting > 0 || len(o.memory.open) > 0 {
		t.Errorf("%d accounts are left, and the accountant has %+v", len(o.memory.open), usage)
	}
}

func TestOverloadIsRefusedAndThenServed(t *testing.T) {
	// fill has a request that is hard at work hold all but so much.
	fill := func(p *pool, spare int64) func() {
		busy := new(exchange)
		p.grant(busy, p.free-spare)
		return func() { p.leave(busy) }
	}
	type request struct{ method, target, body string }
	count, smallPut := request{"GET", api.PathCount, ""}, request{"POST", api.PathQuads, "<x:s> <x:p> <x:o> ."}
	largePut := request{"POST", api.PathQuads, kilobyteLines("x:p", 3000)}
	for name, c := range map[string]struct {
		crowd           func(*overload) (relieve func())
		refused, served request
	}{
		"queries": {func(o *overload) func() { return fill(o.node[aQuery], 0) }, count, smallPut},
		"writes":  {func(o *overload) func() { return fill(o.node[aWrite], 0) }, smallPut, count},
		"uploads": {func(o *overload) func() { return fill(o.node[anUpload], 0) }, largePut, smallPut},
		"memory":  {func(o *overload) func() { return takeMemory(o, 16<<20) }, request{"GET", sorted, ""}, count},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server, err := New(newMemoryBackend(), withMemory())
				if err != nil {
					t.Fatal(err)
				}
				defer server.Close()
				want := func(r request, status int) http.Header {
					t.Helper()
					w := httptest.NewRecorder()
					server.ServeHTTP(w, httptest.NewRequestWithContext(api.InProcess(context.Background()), r.method, r.target, io.NopCloser(strings.NewReader(r.body))))
					if w.Code != status {
						t.Fatalf("%s %s: want %d, got %d: %.200s", r.method, r.target, status, w.Code, w.Body)
					}
					return w.Header()
				}
				want(largePut, http.StatusOK)
				want(request{"GET", sorted, ""}, http.StatusOK)
				relieve := c.crowd(server.overload)
				if want(c.refused, http.StatusTooManyRequests).Get("Retry-After") == "" {
					t.Error("the refusal does not say when to try again")
				}
				want(c.served, http.StatusOK)
				relieve()
				defer wantNothingHeld(t, server.overload)
				want(c.refused, http.StatusOK)
			})
		})
	}
}
