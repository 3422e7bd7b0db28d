package fetch_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
)

func TestAContextIsFoundThroughItsAlternate(t *testing.T) {
	const toContext = `<../open/context>; rel="alternate"; type="application/ld+json"`
	pages := map[string]struct{ contentType, link, want string }{
		"/open/context": {"application/ld+json; charset=utf-8", "", "/open/context"},
		"/open/page":    {"text/html", toContext, "/open/context"},
		"/open/json":    {"application/json", toContext, "/open/json"},
		"/open/circle":  {"text/html", `<page>; rel=alternate; type=application/ld+json`, "/open/page"},
		"/open/many": {"text/html", `<a,b>; rel=next; type="application/ld+json", <feed>; rel=alternate; title="x, <y>; type=application/json", ` +
			`<context>; TYPE="application/ld+json;profile=x"; Rel="describedby Alternate"`, "/open/context"},
		"/open/plain":  {"text/plain", "", "/open/plain"},
		"/open/escape": {"text/html", `</closed>; rel="alternate"; type="application/ld+json"`, ""},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		page, ok := pages[r.URL.Path]
		if !ok {
			t.Errorf("%s was asked for", r.URL)
		}
		w.Header().Set("Content-Type", page.contentType)
		w.Header().Set("Link", page.link)
		_, _ = io.WriteString(w, r.URL.Path)
	}))
	defer server.Close()
	client := newClient(t, fetch.Config{Allow: []string{server.URL + "/open"}})
	for path, page := range pages {
		response, err := client.GetContext(t.Context(), server.URL+path)
		if err != nil {
			if page.want != "" || !errors.Is(err, fetch.ErrRefused) {
				t.Errorf("%s: %v", path, err)
			}
			continue
		}
		body, err := io.ReadAll(response.Body)
		if err := errors.Join(err, response.Body.Close()); err != nil || string(body) != page.want || response.URL != server.URL+page.want {
			t.Errorf("%s: got %q from %s, want %q (error: %v)", path, body, response.URL, page.want, err)
		}
	}
}
