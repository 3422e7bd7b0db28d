package sparql_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
)

// serve lets the engine reach the handler's /open, and returns the prologue that makes r: its root.
func serve(t *testing.T, engine *sparql.Engine, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	var err error
	engine.Fetcher, err = fetch.New(fetch.Config{Allow: []string{server.URL + "/open"}})
	check(t, err)
	t.Cleanup(engine.Fetcher.Close)
	return "PREFIX r: <" + server.URL + "/> "
}

func answer(w http.ResponseWriter, r *http.Request, engine *sparql.Engine) error {
	result, err := engine.Query(r.Context(), r.FormValue("query"), sparql.Options{})
	if err != nil {
		return err
	}
	defer result.Close()
	w.Header().Set("Content-Type", results.JSON.ContentType())
	out := results.JSON.NewWriter(w, result.Vars, results.Options{})
	for {
		rows, err := result.NextRows(r.Context())
		if len(rows) == 0 {
			return errors.Join(err, out.Close())
		}
		if err := out.WriteRows(rows); err != nil {
			return err
		}
	}
}

func TestService(t *testing.T) {
	engine, remote := newEngine(t, people(600)+"_:b :only :here"), newEngine(t, people(300)+"_:b :only :there")
	var requests atomic.Int64
	prologue := serve(t, engine, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		if r.URL.Path == "/open/cut" {
			w.Header().Set("Content-Type", results.JSON.ContentType())
			_, _ = io.WriteString(w, `{"head": {"vars": ["o"]}, "results": {"bindings": [`)
		} else if err := answer(w, r, remote); err != nil && r.Context().Err() == nil {
			t.Error(err)
		}
	})
	const joined = `SELECT (COUNT(?n) AS ?named) (COUNT(*) AS ?all) { ?p a :Person OPTIONAL { SERVICE r:open { ?p :name ?n } } }`
	if got := solutions(t, engine, prologue+joined, sparql.Options{}); got != "300,600" || requests.Load() != 3 {
		t.Errorf("got %q in %d requests", got, requests.Load())
	}
	expect(t, engine, prologue+`SELECT ?n { SERVICE ?e { :p1 :name ?n } VALUES ?e { r:open } }`, "name1")
	expect(t, engine, prologue+`SELECT ?b { ?b :only :here SERVICE r:open { ?b :only ?o } }`, "")
	for endpoint, refused := range map[string]bool{`r:closed`: true, `r:open\/cut`: false, `?unbound`: false} {
		var failed *sparql.OperationError
		_, _, err := count(t.Context(), engine, prologue+`SELECT * { SERVICE `+endpoint+` { ?s ?p ?o } }`, sparql.Options{})
		if !errors.As(err, &failed) || errors.Is(err, fetch.ErrRefused) != refused {
			t.Errorf("SERVICE %s: %v", endpoint, err)
		}
		expect(t, engine, prologue+`SELECT ?n ?o { :p1 :name ?n SERVICE SILENT `+endpoint+` { ?s ?p ?o } }`, "name1,-")
	}
	engine.Memory = accountantOf(4 << 10)
	_, _, err := count(t.Context(), engine, prologue+`SELECT * { SERVICE SILENT r:open { ?p :team :t1; ?x ?y . ?q :team :t2 } }`, sparql.Options{})
	if !errors.Is(err, sparql.ErrMemory) {
		t.Errorf("a large answer: %v", err)
	}
}

func TestLoad(t *testing.T) {
	engine := newEngine(t, "")
	prologue := serve(t, engine, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/open/good":
			_, _ = io.WriteString(w, `_:b <x:p> <sibling> .`)
		case "/open/damaged":
			w.Header().Set("Content-Type", "text/turtle")
			_, _ = io.WriteString(w, strings.Repeat("[] <x:p> 1 .\n", 20_000)+"oops")
		case "/open/document":
			w.Header().Set("Content-Type", "application/ld+json")
			_, _ = io.WriteString(w, `{"@context": "`+r.FormValue("context")+`", "@id": "x:a", "q": "v"}`)
		case "/open/context":
			_, _ = io.WriteString(w, `{"@context": {"q": "x:q"}}`)
		default:
			t.Errorf("%s was asked for", r.URL)
		}
	})
	for name, refused := range map[string]bool{`r:closed`: true, `r:open\/damaged`: false, `r:open\/document\?context\=\/closed`: true} {
		var failed *sparql.OperationError
		if err := update(t, engine, prologue+"LOAD "+name); !errors.As(err, &failed) || errors.Is(err, fetch.ErrRefused) != refused {
			t.Errorf("LOAD %s: %v", name, err)
		}
		check(t, update(t, engine, prologue+"LOAD SILENT "+name))
	}
	expect(t, engine, allQuads, "")
	check(t, update(t, engine, prologue+`LOAD r:open\/good INTO GRAPH :g; LOAD SILENT r:open\/good INTO GRAPH :g; LOAD r:open\/document\?context\=context`))
	expect(t, engine, prologue+`SELECT (COUNT(*) AS ?n) { GRAPH :g { ?b :p r:open\/sibling } :a :q "v" }`, "2")
}
