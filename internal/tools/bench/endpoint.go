package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	maxClients      = 32
	requestPatience = 2 * time.Minute
)

// errGaveUp means that Virtuoso stopped a query at the time limit that it was given.
var errGaveUp = errors.New("the query was stopped at its time limit")

// client keeps its connections, asks for no compression and uses no proxy.
var client = &http.Client{
	Transport: &http.Transport{MaxIdleConnsPerHost: maxClients, DisableCompression: true},
	Timeout:   requestPatience,
}

// exchange sends a request and copies the answer to out. A body makes it a POST.
func exchange(ctx context.Context, address, accept, contentType, body string, out io.Writer) error {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Accept", accept)
	if body != "" {
		request.Header.Set("Content-Type", contentType)
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.Header.Get("X-SQL-State") == "S1TAT" {
		return errGaveUp
	}
	if response.StatusCode/100 != 2 {
		reason, _ := io.ReadAll(io.LimitReader(response.Body, 300))
		return fmt.Errorf("%s: %s: %s", address, response.Status, reason)
	}
	_, err = io.Copy(out, response.Body)
	return err
}

func get(ctx context.Context, address string, out io.Writer) error {
	return exchange(ctx, address, "*/*", "", "", out)
}

// query is one text to send. The instances of a template share a name.
type query struct {
	name, text string
	// form is "construct" or "describe" if the answer is a graph.
	form string
}

func (q query) givesGraph() bool { return q.form == "construct" || q.form == "describe" }

// endpoint is a SPARQL service.
type endpoint struct {
	name, url string
	// graph, unless empty, is sent as the default graph.
	graph string
	// describeMode goes before a DESCRIBE.
	describeMode string
	// timeLimit, unless 0, is sent with a query whose rows are wanted.
	timeLimit time.Duration
}

func (e endpoint) ask(ctx context.Context, q query, out io.Writer) error {
	form, accept := url.Values{"query": {q.text}}, "application/sparql-results+json"
	if e.graph != "" {
		form.Set("default-graph-uri", e.graph)
	}
	if q.form == "describe" {
		form.Set("query", e.describeMode+q.text)
	}
	if q.givesGraph() {
		accept = "text/turtle"
	}
	if err := exchange(ctx, e.url, accept, "application/x-www-form-urlencoded", form.Encode(), out); err != nil {
		return fmt.Errorf("%s at %s: %w", q.name, e.name, err)
	}
	return nil
}

// time returns how long a query takes, up to the last byte of its answer.
func (e endpoint) time(ctx context.Context, q query) (time.Duration, error) {
	start := time.Now()
	err := e.ask(ctx, q, io.Discard)
	return time.Since(start), err
}
