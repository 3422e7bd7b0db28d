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
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/internal/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql"
)

type memoryBackend struct {
	Backend
	store *memory.Store
}

func (b memoryBackend) Store(string) source.Store { return b.store }

func (b memoryBackend) Engine(string) *sparql.Engine {
	return &sparql.Engine{Store: b.store, MemoryBudget: 8 << 20}
}

func TestOverloadIsRefusedAndThenServed(t *testing.T) {
	var document strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&document, "<x:s%d> <x:p> \"%01000d\" .\n", i, i)
	}
	sorted := api.PathSPARQL + "?query=" + url.QueryEscape("SELECT ?o { ?s ?p ?o } ORDER BY ?o")
	fill := func(g *gate) func() {
		for len(g.places) < cap(g.places) {
			g.places <- struct{}{}
		}
		return g.leave
	}
	type request struct{ method, target, body string }
	count, smallPut := request{"GET", api.PathCount, ""}, request{"POST", api.PathQuads, "<x:s> <x:p> <x:o> ."}
	largePut := request{"POST", api.PathQuads, document.String()}
	for name, c := range map[string]struct {
		crowd           func(*overload) (relieve func())
		refused, served request
	}{
		"queries": {func(o *overload) func() { return fill(o.queries) }, count, smallPut},
		"writes":  {func(o *overload) func() { return fill(o.writes) }, smallPut, count},
		"uploads": {func(o *overload) func() { return fill(o.uploads) }, largePut, smallPut},
		"memory": {func(o *overload) func() {
			o.queryMemory.Add(15 << 20)
			return func() { o.queryMemory.Add(-12 << 20) }
		}, request{"GET", sorted, ""}, request{"GET", api.PathSPARQL + "?query=ASK{}", ""}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server, err := New(memoryBackend{store: memory.New(memory.Options{})}, Config{})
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
				relieve := c.crowd(server.overload)
				if want(c.refused, http.StatusTooManyRequests).Get("Retry-After") == "" {
					t.Error("the refusal does not say when to try again")
				}
				want(c.served, http.StatusOK)
				relieve()
				for range 8 { // each gives back what it took
					want(c.refused, http.StatusOK)
				}
			})
		})
	}
}
