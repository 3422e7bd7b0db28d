package httpapi_test

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
)

const (
	bearer = "Authorization: Bearer " + token
	form   = "Content-Type: application/x-www-form-urlencoded"
)

func TestOnLoopback(t *testing.T) {
	f := start(t, httpapi.Config{CORSOrigins: []string{"https://App.example:443/"}})
	for _, test := range []struct {
		headers     []string
		read, write int
	}{
		{nil, 200, 204},
		{[]string{"Host: localhost:1"}, 200, 204},
		{[]string{"Host: [::1]:1"}, 200, 204},
		{[]string{"Host: other.example"}, 403, 403},
		{[]string{"Host: 127.0.0.1.other.example"}, 403, 403},
		{[]string{"Host: other.example", "Origin: http://other.example"}, 403, 403},
		{[]string{"Host: proxy.example", bearer}, 200, 204},
		{[]string{"Authorization: Bearer wrong"}, 401, 401},
		{[]string{"Origin: " + f.web.URL}, 200, 204},
		{[]string{"Origin: https://app.example"}, 200, 204},
		{[]string{"Origin: http://app.example"}, 403, 403},
		{[]string{"Origin: http://127.0.0.1:1"}, 403, 403},
		{[]string{"Origin: null"}, 403, 403},
		{[]string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: script"}, 403, 403},
		{[]string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document"}, 200, 401},
	} {
		headers := append(test.headers, form)
		f.expect(test.read, "", "POST", api.PathSPARQL, "query=ASK{}", headers...)
		f.expect(test.write, "", "POST", api.PathSPARQL, "update=CLEAR+ALL", headers...)
	}
}

func TestCORS(t *testing.T) {
	const origin = "Origin: https://app.example"
	const preflight = "Access-Control-Request-Method: POST"

	closed := start(t, httpapi.Config{})
	if r := closed.expect(403, "--cors-origin", "OPTIONS", api.PathSPARQL, "", origin, preflight); r.header.Get("Access-Control-Allow-Origin") != "" {
		t.Errorf("a refusal allows the origin: %v", r.header)
	}

	listed := start(t, httpapi.Config{CORSOrigins: []string{"https://app.example"}})
	header := listed.expect(204, "", "OPTIONS", api.PathSPARQL, "", origin, preflight).header
	if header.Get("Access-Control-Allow-Origin") != "https://app.example" || !strings.Contains(header.Get("Access-Control-Allow-Headers"), "Content-Type") {
		t.Errorf("the preflight's answer is %v", header)
	}

	open := start(t, httpapi.Config{CORSOrigins: []string{"*"}})
	if r := open.expect(400, "", "GET", api.PathSPARQL+"?query=oops", "", origin); r.header.Get("Access-Control-Allow-Origin") != "*" {
		t.Errorf("a page cannot read its error: %v", r.header)
	}
	open.expect(401, "token", "DELETE", api.PathStore+"?default", "", origin)
	open.expect(204, "", "DELETE", api.PathStore+"?default", "", origin, bearer)

	if _, err := httpapi.New(open, httpapi.Config{CORSOrigins: []string{"app.example"}}); err == nil {
		t.Error("an origin without a scheme was accepted")
	}
}

// The handler is called directly, with the addresses that a server would have noted.
func TestOnOtherAddresses(t *testing.T) {
	requests := []struct {
		method, target, body string
		writes               bool
	}{
		{"GET", "/healthz", "", false},
		{"GET", api.PathQuads, "", false},
		{"GET", api.PathStatus, "", false},
		{"GET", api.PathPrefixes, "", false},
		{"POST", api.PathSPARQL, "query=ASK{}", false},
		{"POST", api.PathSPARQL, "update=CLEAR+ALL", true},
		{"POST", api.PathQuads, "", true},
		{"DELETE", api.PathQuads + "?all", "", true},
		{"PUT", api.PathStore + "?default", "", true},
		{"POST", api.PathStore + "?default", "", true},
		{"DELETE", api.PathStore + "?default", "", true},
		{"GET", api.PathEvents + "?name=x", "", true},
		{"DELETE", api.PathSubscriptions + "/x", "", true},
		{"POST", api.PathSubscriptions + "/x/ack", `{"seq":1}`, true},
	}
	for _, publicRead := range []bool{false, true} {
		f := start(t, httpapi.Config{PublicRead: publicRead})
		for _, listensOn := range []string{"", "0.0.0.0:80"} {
			for _, test := range requests {
				for _, password := range []string{"", "wrong", token} {
					request := httptest.NewRequest(test.method, "http://localhost"+test.target, strings.NewReader(test.body))
					request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
					request.Header.Set("Last-Event-ID", "1") // so that no stream stays open
					if password != "" {
						request.SetBasicAuth("anyone", password)
					}
					ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv6loopback})
					if listensOn != "" {
						request.RemoteAddr = "127.0.0.1:1"
						ctx = context.WithValue(ctx, http.ServerContextKey, &http.Server{Addr: listensOn})
					}
					recorder := httptest.NewRecorder()
					f.server.ServeHTTP(recorder, request.WithContext(ctx))
					if admitted := password == token || publicRead && !test.writes; admitted == (recorder.Code == http.StatusUnauthorized) {
						t.Errorf("%+v with public read %v on %q and password %q: status %d", test, publicRead, listensOn, password, recorder.Code)
					}
				}
			}
		}
	}
}
