package fetch_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
)

// web stands in for the network, and notes what was asked of it.
type web struct {
	handler http.HandlerFunc
	asked   []string
}

func (w *web) RoundTrip(req *http.Request) (*http.Response, error) {
	w.asked = append(w.asked, req.URL.String())
	recorder := httptest.NewRecorder()
	if w.handler != nil {
		w.handler(recorder, req)
	}
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	response := recorder.Result()
	response.Request = req
	return response, nil
}

func newClient(t *testing.T, config fetch.Config) *fetch.Client {
	t.Helper()
	client, err := fetch.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func get(ctx context.Context, client *fetch.Client, address string) (string, error) {
	response, err := client.Get(ctx, address, "*/*")
	if err != nil {
		return "", err
	}
	body, err := io.ReadAll(response.Body)
	return response.URL + " " + string(body), errors.Join(err, response.Body.Close())
}

func TestOnlyAllowedURLsAreAsked(t *testing.T) {
	for address, allowed := range map[string]bool{
		"https://a.example/data":               true,
		"HTTPS://A.example:443/data/x?q=..":    true,
		"http://b.example:8080":                true,
		"http://b.example:8080/x/../y":         true,
		"https://a.example/database":           false,
		"https://a.example/":                   false,
		"https://a.example/data/../private":    false,
		"https://a.example/data/%2e%2e/x":      false,
		"https://a.example/data/%252E%252e/x":  false,
		"https://a.example/data/..%5Cx":        false,
		"https://a.example/data/..;/x":         false,
		"https://a.example/private/../data":    false,
		"http://a.example/data":                false,
		"https://a.example:444/data":           false,
		"https://a.example.c.example/data":     false,
		"https://a.example@c.example/data":     false,
		"http://b.example/":                    false,
		"file:///data":                         false,
		"ftp://b.example:8080/":                false,
		"data":                                 false,
		"https://a.example/data/\x00malformed": false,
	} {
		network := &web{}
		client := newClient(t, fetch.Config{Allow: []string{"https://a.example/data/", "http://b.example:8080"}, Transport: network})
		_, err := get(t.Context(), client, address)
		if allowed && err != nil || !allowed && (!errors.Is(err, fetch.ErrRefused) || len(network.asked) > 0) {
			t.Errorf("%q: error %v after asking %v", address, err, network.asked)
		}
	}
}

func TestNothingIsAllowedByDefault(t *testing.T) {
	for _, client := range []*fetch.Client{nil, newClient(t, fetch.Config{Transport: &web{}})} {
		if _, err := get(t.Context(), client, "https://a.example/"); !errors.Is(err, fetch.ErrRefused) {
			t.Errorf("got %v", err)
		}
	}
}

func TestMalformedPrefixes(t *testing.T) {
	for _, prefix := range []string{"", "a.example", "file:///", "https://", "https://u@a.example", "https://a.example/?q"} {
		if _, err := fetch.New(fetch.Config{Allow: []string{prefix}}); err == nil {
			t.Errorf("%q was accepted", prefix)
		}
	}
}

func TestResponses(t *testing.T) {
	network := &web{handler: func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/short", http.StatusFound)
		case "/away":
			http.Redirect(w, r, "https://c.example/", http.StatusFound)
		case "/loop":
			http.Redirect(w, r, "/loop", http.StatusFound)
		case "/short":
			_, _ = io.WriteString(w, "12345")
		case "/long":
			_, _ = io.WriteString(w, "123456")
		default:
			http.Error(w, "nothing here", http.StatusNotFound)
		}
	}}
	client := newClient(t, fetch.Config{Allow: []string{"https://a.example"}, MaxBytes: 5, Transport: network})
	for path, want := range map[string]string{
		"/moved":  "https://a.example/short 12345",
		"/away":   fetch.ErrRefused.Error(),
		"/loop":   "more than 10 redirects",
		"/long":   "longer than the limit of 5 bytes",
		"/absent": `404 Not Found: "nothing here"`,
	} {
		got, err := get(t.Context(), client, "https://a.example"+path)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
	if asked := strings.Join(network.asked, " "); strings.Contains(asked, "c.example") {
		t.Errorf("a redirect was followed out of bounds: %s", asked)
	}
}

func TestTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silent := &web{handler: func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }}
		client := newClient(t, fetch.Config{Allow: []string{"https://a.example"}, Transport: silent})
		var failure *url.Error
		if _, err := get(t.Context(), client, "https://a.example"); !errors.As(err, &failure) || !failure.Timeout() {
			t.Errorf("got %v", err)
		}
	})
}

func TestPostFormOverTheNetwork(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.Header.Get("Accept")+" "+r.PostFormValue("query"))
	}))
	defer server.Close()
	client := newClient(t, fetch.Config{Allow: []string{server.URL}})
	response, err := client.PostForm(t.Context(), server.URL+"/sparql", "text/csv", url.Values{"query": {"ASK {}"}})
	if err != nil {
		t.Fatal(err)
	}
	body, err := io.ReadAll(response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil || string(body) != "text/csv ASK {}" {
		t.Errorf("got %q, %v", body, err)
	}
}
