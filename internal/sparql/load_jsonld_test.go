package sparql_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql"
)

func TestLoadFollowsLinkHeaders(t *testing.T) {
	engine := newEngine(t, "")
	prologue := serve(t, engine, func(w http.ResponseWriter, r *http.Request) {
		page := map[string]struct{ contentType, link, body string }{
			"/open/page":       {"text/html", `<data>; rel="alternate"; type="application/json"`, "<html>"},
			"/open/data":       {"application/json", `<vocabulary>; rel="http://www.w3.org/ns/json-ld#context"`, `{"id": "x:a", "q": "v"}`},
			"/open/vocabulary": {"text/html", `<context>; rel="alternate"; type="application/ld+json"`, "<html>"},
			"/open/context":    {"application/ld+json", "", `{"@context": {"id": "@id", "q": "x:q"}}`},
		}[r.URL.Path]
		w.Header().Set("Content-Type", page.contentType)
		w.Header().Set("Link", page.link)
		_, _ = io.WriteString(w, page.body)
	})
	check(t, update(t, engine, prologue+`LOAD r:open\/page`))
	expect(t, engine, prologue+`SELECT (COUNT(*) AS ?n) { :a :q "v" }`, "1")
}

func TestLoadWarnsOfWhatItIgnores(t *testing.T) {
	engine := newEngine(t, "")
	prologue := serve(t, engine, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"@id": "x:a", "x:p": 1, "q": 2}`)
	})
	var warnings sparql.Warnings
	_, err := engine.Update(t.Context(), prologue+`LOAD r:open\/data`, sparql.Options{Warnings: &warnings})
	if got := warnings.List(); err != nil || len(got) != 1 || !strings.Contains(got[0], `the key "q" is ignored`) {
		t.Errorf("the warnings are %q, and the error %v", got, err)
	}
}
