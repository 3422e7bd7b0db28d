package webhook

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe"
)

func TestTheSignatureIsThatOfStandardWebhooks(t *testing.T) {
	// This is the example that its libraries test with.
	got, err := sign("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", []byte(`{"test": 2432232314}`))
	if want := "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="; got != want || err != nil {
		t.Errorf("got %s (%v), want %s", got, err, want)
	}
}

func posterFor(t *testing.T, allowed string) Poster {
	fetcher, err := fetch.New(fetch.Config{Allow: []string{allowed}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(fetcher.Close)
	return Poster{Fetcher: fetcher}
}

func TestAPostSucceedsOnlyIfAnAllowedServerHasTakenItsBody(t *testing.T) {
	var taken atomic.Value
	var strayed atomic.Bool
	routes := http.NewServeMux()
	routes.HandleFunc("/hooks/ok", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		signature, _ := sign("a plain secret", r.Header.Get("webhook-id"), r.Header.Get("webhook-timestamp"), body)
		if signature == r.Header.Get("webhook-signature") {
			taken.Store(r.Header.Get(HeaderSubscription) + " " + string(body))
		}
		w.WriteHeader(http.StatusAccepted)
	})
	routes.HandleFunc("/hooks/{status}", func(w http.ResponseWriter, r *http.Request) {
		status, _ := strconv.Atoi(r.PathValue("status"))
		w.Header().Set("Location", r.FormValue("to"))
		w.WriteHeader(status)
	})
	routes.HandleFunc("/hooks/hang", func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.ReadAll(r.Body)
		<-r.Context().Done()
	})
	routes.HandleFunc("/private", func(http.ResponseWriter, *http.Request) { strayed.Store(true) })
	server := httptest.NewServer(routes)
	defer server.Close()

	parcel := subscribe.Parcel{Subscription: "a/b", ID: "1", Missed: &source.MissedError{Seq: 7, Cause: "<why>"}}
	for path, want := range map[string]string{
		"/hooks/ok":                       "",
		"/hooks/307?to=/hooks/ok":         "",
		"/hooks/308?to=/private":          "has not allowed",
		"/hooks/302?to=/hooks/ok":         "drops the body",
		"/hooks/307?to=/private?key=hush": "has not allowed",
		"/hooks/500?key=hush":             "answered 500",
		"/hooks/hang":                     "has not answered",
		"/private":                        "has not allowed",
		"/hooks/../private":               "has not allowed",
	} {
		taken.Store("")
		poster := posterFor(t, server.URL+"/hooks")
		if path == "/hooks/hang" {
			poster.Patience = 10 * time.Millisecond
		}
		err := poster.Post(t.Context(), source.Webhook{URL: strings.Replace(server.URL, "//", "//hush:hush@", 1) + path, Secret: "a plain secret"}, parcel)
		switch {
		case err != nil && strings.Contains(err.Error(), "hush"):
			t.Errorf("%s gave away a key: %v", path, err)
		case want != "" && (err == nil || !strings.Contains(err.Error(), want)):
			t.Errorf("%s gave %v, want %q", path, err, want)
		case want == "" && (err != nil || taken.Load() != `a%2Fb [{"seq":7,"message":"notifications were missed: <why>","op":"missed"}]`+"\n"):
			t.Errorf("%s gave %v, and the server took %q", path, err, taken.Load())
		}
	}
	if strayed.Load() {
		t.Error("a post reached a URL that is not allowed")
	}
}

func TestCheckNamesWhatIsWrong(t *testing.T) {
	const allowed = "http://127.0.0.1:1/hooks"
	poster := posterFor(t, allowed)
	for hook, want := range map[source.Webhook]error{
		{URL: allowed}: nil,
		{URL: allowed, Secret: poster.NewSecret()}:        nil,
		{URL: allowed, Secret: "short"}:                   source.ErrInterest,
		{URL: allowed, Secret: "whsec_not Base64"}:        source.ErrInterest,
		{URL: "127.0.0.1:1/hooks"}:                        source.ErrInterest,
		{URL: allowed + "/" + strings.Repeat("x", 5<<10)}: source.ErrInterest,
		{URL: allowed + "2"}:                              fetch.ErrRefused,
	} {
		if err := poster.Check(hook); !errors.Is(err, want) {
			t.Errorf("%.80q gave %v, want %v", hook, err, want)
		}
	}
}
