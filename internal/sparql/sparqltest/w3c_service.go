package sparqltest

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
)

// endpoints stands in for the network: it answers each URL from an engine, and opens no socket.
type endpoints map[string]*sparql.Engine

// mockEndpoints returns a client that reaches the test's endpoints and nothing
// else, or nil, which reaches nothing.
func (c *w3cTest) mockEndpoints() *fetch.Client {
	mocks := endpoints{}
	for _, service := range c.Graph.Objects(c.Action, qt("serviceData")) {
		store := memory.New(memory.Options{})
		fill(c.t, store, c.load(c.Graph.Object(service, qt("data")), ""))
		mocks[c.Graph.Object(service, qt("endpoint")).Value()] = &sparql.Engine{Store: store}
	}
	if len(mocks) == 0 {
		return nil
	}
	client, err := fetch.New(fetch.Config{Allow: slices.Collect(maps.Keys(mocks)), Transport: mocks})
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(client.Close)
	for _, engine := range mocks {
		engine.Fetcher = client
	}
	return client
}

func (e endpoints) RoundTrip(req *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	e.serve(recorder, req.Clone(req.Context()))
	response := recorder.Result()
	response.Request = req
	return response, nil
}

func (e endpoints) serve(w http.ResponseWriter, req *http.Request) {
	engine := e[req.URL.Scheme+"://"+req.URL.Host+req.URL.Path]
	if engine == nil {
		http.NotFound(w, req)
		return
	}
	a, err := ask(req.Context(), engine, req.FormValue("query"), sparql.Options{})
	if err == nil {
		w.Header().Set("Content-Type", results.JSON.ContentType())
		err = writeAnswer(results.JSON, w, a.Answer)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
	}
}
