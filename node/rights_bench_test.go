//go:build unix

package node

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/api/client"
	"github.com/triplemesh/triplemesh/rdf"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkRights gives the CPU time of a request with the node's own token, and the ratio to it of a token that lists the graphs.
// Both get the same answer. They take turns, and each figure is the median of the turns.
func BenchmarkRights(b *testing.B) {
	n := must(Open(b.Context(), Config{DataDir: b.TempDir(), Listen: []string{"/ip4/127.0.0.1/tcp/0"}}))(b)
	defer func() { _ = n.Close() }()
	var data strings.Builder
	for i := range 60_000 {
		graph := fmt.Sprintf("<https://museum%d.example/collection/%d>", i%3, i%7)
		fmt.Fprintf(&data, "<x:item%d> <x:label> \"item %[1]d\" %s .\n<x:item%[1]d> <x:maker> <x:person%[3]d> %[2]s .\n<x:item%[1]d> <x:type> <x:Class%[4]d> %[2]s .\n", i, graph, i%999, i%11)
	}
	load(b, n, data.String())
	for !must(n.Status(b.Context()))(b).Settled {
		time.Sleep(time.Second)
	}
	granted := Rights{Read: []string{"https://museum0.example/*", "https://museum1.example/*", "default"}, Write: []string{"https://museum2.example/*"}}
	callers := [2]visitor{{node: n, token: must(loadToken(n.config.DataDir))(b)}, {node: n, token: newToken(b, n, "app", granted)}}

	web := httptest.NewServer(n.Handler())
	defer web.Close()
	inProcess := func(request, body string) func(*testing.B, visitor) {
		return func(b *testing.B, v visitor) { v.expect(b, http.StatusOK, request, body) }
	}
	clients := map[visitor]*client.Client{callers[0]: client.New(web.URL, callers[0].token), callers[1]: client.New(web.URL, callers[1].token)}
	overLoopback := func(b *testing.B, v visitor) {
		answer := must(clients[v].Get(b.Context(), client.Selection{Pattern: rdf.Pattern{S: "<x:item7>"}}, false))(b)
		defer answer.Close()
		must(io.Copy(io.Discard, answer))(b)
	}

	const query = "GET /sparql?format=tsv&union-default-graph&query="
	for _, c := range []struct {
		name    string
		request func(*testing.B, visitor)
		repeats int
	}{
		{"point read", inProcess("GET /api/v1/quads?s=<x:item7>", ""), 300},
		{"point read over loopback", overLoopback, 200},
		{"point query", inProcess(query+"SELECT * { ?s <x:maker> <x:person7> ; <x:label> ?l }", ""), 30},
		{"put", inProcess("POST /api/v1/quads", "<x:s> <x:p> <x:o> <https://museum2.example/new> ."), 40},
		{"scan", inProcess("GET /api/v1/quads?p=<x:maker>", ""), 1},
		{"dump", inProcess("GET /api/v1/quads", ""), 1},
		{"join", inProcess(query+"SELECT ?t (COUNT(*) AS ?n) { ?s <x:type> ?t ; <x:maker> ?m } GROUP BY ?t", ""), 2},
		{"count", inProcess("GET /api/v1/count", ""), 2},
		{"count in SPARQL", inProcess(query+"SELECT (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } }", ""), 2},
	} {
		b.Run(c.name, func(b *testing.B) {
			var base, ratios []float64
			for turn := 0; b.Loop(); turn++ {
				var spent [2]float64
				for i := range callers {
					who, began := (turn+i)%2, cpuTime(b)
					for range c.repeats {
						c.request(b, callers[who])
					}
					spent[who] = float64((cpuTime(b) - began).Microseconds()) / float64(c.repeats)
				}
				base, ratios = append(base, spent[0]), append(ratios, spent[1]/spent[0])
			}
			b.ReportMetric(slices.Sorted(slices.Values(base))[len(base)/2], "cpu-µs")
			b.ReportMetric(slices.Sorted(slices.Values(ratios))[len(ratios)/2], "ratio")
			b.ReportMetric(0, "ns/op")
		})
	}
}
