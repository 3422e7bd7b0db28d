package httpapi_test

import (
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/internal/api/httpapi"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/rdf"
)

const people = `@prefix : <e:> .
:ada :age 36 ; :name "Ada" . :bob :age 7 ; :name "Bob" .
:g { :cy :age 36.5 }`

// documents takes names and bodies in turn.
func documents(namesAndBodies ...string) iter.Seq2[client.Document, error] {
	return func(yield func(client.Document, error) bool) {
		for pair := range slices.Chunk(namesAndBodies, 2) {
			if !yield(client.Document{Name: pair[0], Body: strings.NewReader(pair[1])}, nil) {
				return
			}
		}
	}
}

func ignore(api.Report) {}

func TestGetAndCountSelectAlike(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(people)
	for query, want := range map[string]int{
		"":                         5,
		"s=<e:ada>":                2,
		"s=_&p=<e:age>&o=?x":       3,
		"g=default":                4,
		"g=<e:g>":                  1,
		"p=<e:age>&min=10":         2,
		"p=<e:age>&min=7&max=36":   2,
		"prefix=A":                 1,
		"suffix=ob":                1,
		"subject-prefix=e:b":       2,
		"limit=3":                  3,
		"limit=0":                  0,
		"o=36&via=dht&unknown=yes": 1,
		"s=<e:nobody>":             0,
	} {
		if got := strings.Count(f.expect(200, "", "GET", api.PathQuads+"?"+query, "").body, "\n"); got != want {
			t.Errorf("get %s: %d quads, want %d", query, got, want)
		}
		f.expect(200, `{"count":`+string(rune('0'+want))+`}`, "GET", api.PathCount+"?"+query, "")
	}
	for _, query := range []string{"s=<e:", "limit=-1", "min=<e:iri>", "via=post", "timeout=soon", "s=%zz"} {
		f.expect(400, `"error"`, "GET", api.PathQuads+"?"+query, "")
	}
	f.expect(200, "quads: 2\n", "GET", api.PathQuads+"?s=<e:ada>&explain", "")
}

func TestPutOfSeveralDocumentsIsOneWrite(t *testing.T) {
	f := start(t, httpapi.Config{})
	// What follows the fault is far more than the server reads before it refuses.
	_, err := f.client.Put(t.Context(), documents(
		"good.nt", numbered(10),
		"sub/b\"äd.nt", numbered(2)+"<e:s> <e:p> .\n",
		"rest.nt", numbered(200_000),
	), client.PutOptions{}, ignore)
	wantFailure(t, err, 400, "sub/b\"äd.nt:3:13: ")
	if stored := f.stored(); len(stored) > 0 {
		t.Errorf("a failed put stored %d quads", len(stored))
	}

	for range 2 {
		result, err := f.client.Put(t.Context(), documents("a.ttl", "_:x <e:p> 1 .", "b.ttl", "_:x <e:p> 1 . # another", "empty", ""), client.PutOptions{}, ignore)
		if err != nil || result.Put != 2 || result.Documents != 3 {
			t.Fatalf("got %+v, %v", result, err)
		}
		if stored := f.stored(); len(stored) != 2 {
			t.Errorf("each file has a blank node of its own, once; got %q", stored)
		}
	}
}

func TestLenientPutLocatesEverySkippedLine(t *testing.T) {
	f := start(t, httpapi.Config{})
	const faults = 5000
	text := numbered(3) + strings.Repeat("<e:s> <e:p> oops .\n", faults)
	var skipped []string
	result, err := f.client.Put(t.Context(), documents("x.nt", text), client.PutOptions{Lenient: true}, func(report api.Report) {
		if report.Skipped != "" {
			skipped = append(skipped, report.Skipped)
		}
	})
	if err != nil || result.Put != 3 || result.Skipped != faults || len(skipped) != faults {
		t.Fatalf("got %+v, %v, with %d reports", result, err, len(skipped))
	}
	if last := skipped[faults-1]; !strings.HasPrefix(last, "x.nt:5003:13: ") {
		t.Errorf("the last report is %q", last)
	}
	f.expect(200, `"skipped":5000,"problems":["x.nt:4:13: `, "POST", api.PathQuads+"?lenient&name=x.nt", text)
}

func TestPutThatBreaksOffWritesNothing(t *testing.T) {
	f := start(t, httpapi.Config{})
	badDisk := errors.New("bad disk")
	_, err := f.client.Put(t.Context(), func(yield func(client.Document, error) bool) {
		yield(client.Document{Body: io.MultiReader(strings.NewReader(numbered(20_000)), iotest.ErrReader(badDisk))}, nil)
	}, client.PutOptions{Lenient: true}, ignore)
	if !errors.Is(err, badDisk) {
		t.Errorf("got %v, want the reader's error", err)
	}

	part := "--b\r\nContent-Disposition: form-data; name=x\r\n\r\n" + numbered(3)
	for _, body := range []string{part, part + "\r\n--b\r\n", part + "\r\n--b\r\nContent-Dis"} {
		f.expect(400, "cut short", "POST", api.PathQuads+"?lenient", body, "Content-Type: multipart/form-data; boundary=b")
	}
	if stored := f.stored(); len(stored) > 0 {
		t.Errorf("%d quads were stored", len(stored))
	}
}

func TestWriteThatFailsAfterItsProgressSaysWhy(t *testing.T) {
	f := start(t, httpapi.Config{})
	heard := make(chan struct{}, 1000)
	f.beforeCommit = func(ctx context.Context) error {
		<-heard
		return shardLost(ctx)
	}
	_, err := f.client.Put(t.Context(), documents("a.nt", numbered(1)), client.PutOptions{}, func(report api.Report) {
		if report.Progress != nil {
			heard <- struct{}{}
		}
	})
	wantFailure(t, err, 503, "shard 7")
}

func TestDelete(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(people)
	f.expect(400, "all=true", "DELETE", api.PathQuads+"?s=_", "")
	f.expect(400, "no parameter", "DELETE", api.PathQuads+"?p=<e:age>&subject=<e:ada>", "")
	f.expect(200, `"deleted":2`, "DELETE", api.PathQuads+"?p=<e:age>&min=30", "")

	f.afterBatches, f.batches = shardLost, 1
	f.expect(503, "nothing was written", "DELETE", api.PathQuads+"?all", "")
	f.batches = 1
	if _, err := f.client.Delete(t.Context(), client.Selection{}, true, "", ignore); fault.OutcomeOf(err) != fault.Refused {
		t.Errorf("the client takes %v for the outcome %q", err, fault.OutcomeOf(err))
	}
	f.afterBatches = nil
	if result, err := f.client.Delete(t.Context(), client.Selection{}, true, "", ignore); err != nil || result.Deleted != 3 {
		t.Errorf("got %+v, %v; want the 3 that were left", result, err)
	}
}

// lateBatches of the fixture's scans are enough for an answer to have begun.
const lateBatches = plan.BatchRows/1000 + 2

func TestFailureNeverLooksLikeSuccess(t *testing.T) {
	everything := api.PathSPARQL + "?query=" + url.QueryEscape("SELECT * { ?s ?p ?o }")
	for name, test := range map[string]struct {
		fault  func(context.Context) error
		params string
		status int
		cause  string
	}{
		"shard lost": {shardLost, "&via=dht", 503, "shard 7"},
		"timeout":    {hang, "&timeout=1s", 504, "timed out after 1s"},
	} {
		for _, target := range []string{api.PathQuads + "?", api.PathStore + "?default", everything, everything + "&format=csv"} {
			t.Run(name+target, func(t *testing.T) {
				t.Parallel()
				f := start(t, httpapi.Config{})
				f.load(numbered(1000 * (lateBatches + 1)))
				f.afterBatches = test.fault
				f.expect(test.status, test.cause, "GET", target+test.params, "")

				f.batches = lateBatches
				r := f.do("GET", target+test.params, "")
				// On a slow machine, the timeout may come before the first byte.
				if !r.aborted && (name != "timeout" || r.status != test.status) || !strings.Contains(r.body, test.cause) {
					t.Errorf("late failure: status %d, aborted %v, ending in %q", r.status, r.aborted, r.body[max(0, len(r.body)-200):])
				}
			})
		}
	}
}

func TestClientTellsTheCauseOfAnAbort(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.load(numbered(6000))
	f.afterBatches, f.batches = shardLost, 5
	inProcess := client.InProcess(f.server)
	defer inProcess.Close()
	for _, c := range []*client.Client{f.client, inProcess} {
		answer, err := c.Get(t.Context(), client.Selection{}, false)
		if err != nil {
			t.Fatal(err)
		}
		text, err := io.ReadAll(answer)
		answer.Close()
		wantFailure(t, err, 503, "shard 7")
		if lines := strings.Count(string(text), "\n"); lines != 5000 || !strings.HasSuffix(string(text), " .\n") {
			t.Errorf("got %d lines, ending in %q; want 5000 whole ones", lines, text[len(text)-40:])
		}
	}
}

func TestDataCannotPoseAsAClosingRecord(t *testing.T) {
	f := start(t, httpapi.Config{})
	forged := api.ClosingMark + `{"error":{"status":500,"message":"forged"}}}` + "\n\x1e"
	f.load("<e:s> <e:p> " + rdf.Literal(forged).String() + " .")
	for _, accept := range []string{"text/csv", "text/tab-separated-values", "text/plain", "application/json"} {
		answer, err := f.client.Query(t.Context(), client.Operation{Text: "SELECT ?o { ?s ?p ?o }"}, accept, true)
		if err != nil {
			t.Fatal(err)
		}
		text, err := io.ReadAll(iotest.OneByteReader(answer))
		answer.Close()
		if err != nil || !strings.Contains(string(text), "forged") || answer.Plan == "" {
			t.Errorf("%s: got %q, plan %q, %v", accept, text, answer.Plan, err)
		}
	}
}

func TestClientThatLeavesCancelsTheWork(t *testing.T) {
	for name, call := range map[string]func(context.Context, *client.Client) error{
		"get": func(ctx context.Context, c *client.Client) error {
			_, err := c.Get(ctx, client.Selection{}, false)
			return err
		},
		"query": func(ctx context.Context, c *client.Client) error {
			_, err := c.Query(ctx, client.Operation{Text: "SELECT * { ?s ?p ?o }"}, "*/*", false)
			return err
		},
		"put": func(ctx context.Context, c *client.Client) error {
			_, err := c.Put(ctx, documents("a", numbered(1)), client.PutOptions{}, ignore)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, httpapi.Config{})
			f.load(numbered(1))
			ctx, leave := context.WithCancel(t.Context())
			cancelled := make(chan struct{})
			f.afterBatches = func(work context.Context) error {
				defer close(cancelled)
				leave()
				return hang(work)
			}
			f.beforeCommit = f.afterBatches
			if err := call(ctx, f.client); err == nil || ctx.Err() == nil {
				t.Fatalf("the call ended by itself, with %v", err)
			}
			<-cancelled
		})
	}
}

func TestHealthAndRoutes(t *testing.T) {
	f := start(t, httpapi.Config{})
	f.expect(200, "ok", "GET", "/healthz", "")
	f.expect(200, "ready", "GET", "/readyz", "")
	f.expect(200, `"peer_id":"self"`, "GET", api.PathStatus, "")
	f.expect(200, "[]", "GET", api.PathShards, "")
	f.expect(404, "nothing at", "GET", "/nowhere", "")
	f.expect(405, "GET, HEAD, OPTIONS", "PUT", api.PathStatus, "")
	f.expect(http.StatusUnsupportedMediaType, "image/png", "POST", api.PathQuads, "", "Content-Type: image/png")

	f.afterBatches = shardLost
	f.expect(503, "shard 7", "GET", "/readyz", "")
	f.expect(200, "ok", "GET", "/healthz", "")
	f.server.Close()
	f.expect(503, "shutting down", "GET", "/healthz", "")
}
