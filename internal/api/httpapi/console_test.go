package httpapi_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/console"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
)

func TestConsoleFilesNeedNoToken(t *testing.T) {
	f := start(t, httpapi.Config{})
	const remote = "Host: node.example"
	f.expect(403, "token", "GET", api.PathPrefixes, "", remote)
	f.expect(200, "<title>Triplemesh</title>", "GET", "/", "", remote)
	for path, file := range console.Files() {
		header := f.expect(200, string(file.Content), "GET", path, "", remote).header
		if header.Get("Content-Security-Policy") != console.Policy || !strings.Contains(header.Get("Content-Type"), "/") {
			t.Errorf("%s has the headers %v", path, header)
		}
		f.expect(304, "", "GET", path, "", "If-None-Match: W/"+header.Get("ETag"))
		f.expect(200, "", "GET", path, "", `If-None-Match: "older"`)
	}
	f.expect(404, "", "GET", "/console/missing.js", "")
	f.expect(405, "", "POST", "/", "")
	f.expect(403, "", "GET", "/", "", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: iframe")
}

func TestNoAbortEndsWithTheFailure(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(numbered(1000 * (lateBatches + 1)))
	f.afterBatches, f.batches = shardLost, lateBatches
	r := f.expect(200, api.ClosingMark+`{"error":{"status":503`, "GET", api.PathSPARQL+"?no-abort&query="+url.QueryEscape("SELECT * { ?s ?p ?o }"), "")
	if !strings.HasSuffix(r.body, "}}}\n") {
		t.Errorf("the answer ends in %q", r.body[max(0, len(r.body)-100):])
	}
}

func TestHalfDuplexHearsNothingWhileItSends(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, err := httpapi.New(&fixture{memory: memory.New(memory.Options{})}, httpapi.Config{})
		if err != nil {
			t.Fatal(err)
		}
		defer server.Close()
		for params, wantsEarly := range map[string]bool{"": true, "&half-duplex": false} {
			body, sender := io.Pipe()
			request := httptest.NewRequestWithContext(api.InProcess(t.Context()), http.MethodPost, api.PathQuads+"?format=nt&lenient"+params, body)
			request.Header.Set("Accept", api.TypeNDJSON)
			recorder := httptest.NewRecorder()
			go server.ServeHTTP(recorder, request)
			_, _ = io.WriteString(sender, "oops\n"+numbered(1))
			<-time.After(time.Minute)
			synctest.Wait()
			if early := recorder.Body.String(); (early != "") != wantsEarly {
				t.Errorf("with %q, the client was sent %.100q before its body ended", params, early)
			}
			_ = sender.Close()
			synctest.Wait()
			if all := recorder.Body.String(); !strings.Contains(all, `"result":{"put":1,`) || strings.Contains(all, `"problems"`) == wantsEarly {
				t.Errorf("with %q, the reports end in %q", params, all[max(0, len(all)-300):])
			}
		}
	})
}
