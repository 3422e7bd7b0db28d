package sparql_test

import (
	"io"
	"net/http"
	"testing"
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
