package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/triplemesh/triplemesh/internal/api"
)

// withLittleMemory lets all requests together hold 128 MiB.
var withLittleMemory = []string{"--query-memory", "64MiB", "--cache", "32MiB"}

// residentLimitMiB is what docs/sparql.md gives for such a node.
const residentLimitMiB = 700

// askCSV returns the status and the body of the response to a query.
func askCSV(ctx context.Context, n *Node, query string) (status int, body string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, n.URL+api.PathSPARQL+"?format=csv&query="+url.QueryEscape(query), nil)
	if err != nil {
		return 0, "", err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	return response.StatusCode, string(content), err
}

// wantNumber asks until the node has a place for the query, whose answer is one number named n.
func wantNumber(t *testing.T, n *Node, query string, want int) {
	status, body, err := askCSV(t.Context(), n, query)
	for status == http.StatusTooManyRequests {
		status, body, err = askCSV(t.Context(), n, query)
	}
	if err != nil || body != fmt.Sprintf("n\r\n%d\r\n", want) {
		t.Errorf("%s: want %d, got status %d, %.200q, %v", query, want, status, body, err)
	}
}

// gauge returns one of the node's metrics.
func gauge(t *testing.T, n *Node, name string) float64 {
	t.Helper()
	_, body := rawResponse(t, sendToAPI(t, n, "GET %s HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n", api.PathMetrics))
	metrics, err := io.ReadAll(body)
	_, rest, _ := strings.Cut(string(metrics), "\ntriplemesh_"+name+" ")
	line, _, _ := strings.Cut(rest, "\n")
	value, parseErr := strconv.ParseFloat(line, 64)
	if err != nil || parseErr != nil {
		t.Fatalf("reading %s: %v, %v", name, err, parseErr)
	}
	return value
}

func awaitNothingHeld(t *testing.T, n *Node) {
	t.Helper()
	Eventually(t, func() bool { return gauge(t, n, "request_memory_bytes")+gauge(t, n, "spill_bytes") == 0 },
		func() string { return "a query still holds memory or files" })
}

// loadedWithLittleMemory returns a node that has been restarted since the load, so that its peak is that of the queries.
func loadedWithLittleMemory(t *testing.T, lines int, line func(i int) string) *Node {
	n := Found(t, withLittleMemory...)
	reader, writer := io.Pipe()
	go func() {
		out := bufio.NewWriter(writer)
		for i := range lines {
			_, _ = out.WriteString(line(i)) // Flush reports it
		}
		_ = writer.CloseWithError(out.Flush())
	}()
	put := n.Command("put", "--keep-labels", "-")
	put.Stdin = reader
	put.Run(t).Want(0)
	n.Settle(1)
	n.Stop()
	n.Restart(withLittleMemory...)
	return n
}

func wantPeakWithinLimit(t *testing.T, n *Node, after string) {
	t.Helper()
	awaitNothingHeld(t, n)
	t.Logf("peak memory after %s: %d MiB", after, n.PeakMiB())
	if n.PeakMiB() > residentLimitMiB {
		t.Errorf("that is over %d MiB", residentLimitMiB)
	}
}

func TestLargeCrowdOfHeavyJoinsStaysWithinMemory(t *testing.T) {
	OnlyIfLarge(t, "test-large")
	const things, crowd = 100_000, 200
	n := loadedWithLittleMemory(t, things, func(i int) string {
		return fmt.Sprintf("<http://example.org/thing/%[1]d> <x:link> <http://example.org/thing/%d> .\n<http://example.org/thing/%[1]d> <x:text> \"the text of thing number %[1]d\" .\n",
			i, i*7919%things)
	})
	const chain = `?a <x:link> ?b . ?b <x:link> ?c . ?c <x:text> ?t`
	queries := []string{
		`SELECT (COUNT(*) AS ?n) { SELECT DISTINCT * { ` + chain + ` } }`,
		`SELECT (COUNT(*) AS ?n) { SELECT * { ` + chain + ` } ORDER BY ?t OFFSET 0 LIMIT 1000000 }`,
		`SELECT (COUNT(?first) AS ?n) { SELECT (MIN(?a) AS ?first) { ` + chain + ` } GROUP BY ?t }`,
		`SELECT (COUNT(*) AS ?n) { ` + chain + ` . ?d <x:text> ?t FILTER(STRLEN(STR(?a)) + STRLEN(STR(?d)) > 0) }`,
	}
	var all sync.WaitGroup
	timed(t, "the crowd", func() {
		for i := range crowd {
			all.Go(func() { wantNumber(t, n, queries[i%len(queries)], things) })
		}
		all.Wait()
	})
	wantPeakWithinLimit(t, n, "the crowd")
}

func TestLargeLiteralsStreamAndSpill(t *testing.T) {
	OnlyIfLarge(t, "test-large")
	const literals, length = 1800, 1_000_000
	padding := strings.Repeat("a", length-4)
	n := loadedWithLittleMemory(t, literals, func(i int) string { return fmt.Sprintf("<x:s%d> <x:p> \"%04d%s\" .\n", i, i*7%literals, padding) })
	for _, c := range []struct {
		query string
		want  int
	}{
		{`SELECT (SUM(STRLEN(?o)) AS ?n) { ?s ?p ?o }`, literals * length},
		{`SELECT (SUM(STRLEN(?o)) AS ?n) { ?s <x:p> ?o }`, literals * length},
		{`SELECT (COUNT(DISTINCT UCASE(?o)) AS ?n) { ?s <x:p> ?o }`, literals},
		{`SELECT (SUM(STRLEN(?o)) AS ?n) { SELECT ?o { ?s <x:p> ?o } ORDER BY ?o LIMIT 1500 }`, 1500 * length},
	} {
		timed(t, c.query, func() { wantNumber(t, n, c.query, c.want) })
		wantPeakWithinLimit(t, n, "it")
	}
	var all sync.WaitGroup
	for range 200 {
		all.Go(func() {
			wantNumber(t, n, `SELECT (SUM(STRLEN(?o)) AS ?n) { SELECT ?o { ?s <x:p> ?o } LIMIT 20 }`, 20*length)
		})
	}
	all.Wait()
	wantPeakWithinLimit(t, n, "a crowd")
}

// Left alone, each of these matches would outlast the harness's patience many times.
func TestAHeavyRegexEndsWithItsTimeoutItsClientAndItsNode(t *testing.T) {
	t.Parallel()
	n := Found(t)
	n.Put(`<x:s> <x:p> "` + strings.Repeat("a", 1<<20) + `" .`)
	pattern := `"` + strings.Repeat("[ab]{1,1000}", 100) + `c"`
	queries := []string{
		`ASK { ?s ?p ?o FILTER REGEX(?o, ` + pattern + `) }`,
		`SELECT (COUNT(*) AS ?n) { <x:s> <x:p> ?o FILTER REGEX(?o, ` + pattern + `) }`,
		`SELECT (REPLACE(?o, ` + pattern + `, "") AS ?n) { ?s <x:p> ?o }`,
	}
	for _, query := range queries {
		n.Run("query", "--timeout", "200ms", query).Want(1, "timed out")
		awaitNothingHeld(t, n)
	}
	start := func() *Process {
		client := n.Start("query", queries[0])
		Eventually(t, func() bool { return gauge(t, n, "request_memory_bytes") > 1<<20 }, client.Stderr)
		return client
	}
	start().Kill()
	awaitNothingHeld(t, n)
	client := start()
	n.Stop()
	client.Wait().Want(3)
}
