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

// errGaveUp means that a service stopped a query at the time limit that it was given.
var errGaveUp = errors.New("the query was stopped at its time limit")

// client keeps its connections, asks for no compression and uses no proxy.
var client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: maxClients, DisableCompression: true}}

// exchange sends a request and copies the answer to out. A body makes it a POST.
func exchange(ctx context.Context, address, accept, contentType, body string, out io.Writer) error {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, requestPatience)
		defer cancel()
	}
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

func (q query) mediaType() string {
	if q.givesGraph() {
		return "text/turtle"
	}
	return "application/sparql-results+json"
}

// endpoint is a SPARQL service.
type endpoint struct {
	name, url string
	// graph, unless empty, is sent as the default graph.
	graph string
	// describeMode goes before a DESCRIBE.
	describeMode string
	// timeLimit bounds a query's first run. spelledLimit is the same, as the service's timeout parameter.
	timeLimit    time.Duration
	spelledLimit string
	// servers are the processes that do its work.
	servers []*process
}

// ask copies a query's answer to out: JSON, or Turtle for a graph.
func (e endpoint) ask(ctx context.Context, q query, out io.Writer) error {
	return e.askAs(ctx, q, q.mediaType(), out)
}

func (e endpoint) askAs(ctx context.Context, q query, accept string, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, e.timeLimit+requestPatience)
	defer cancel()
	form := url.Values{"query": {q.text}}
	if e.graph != "" {
		form.Set("default-graph-uri", e.graph)
	}
	if q.form == "describe" {
		form.Set("query", e.describeMode+q.text)
	}
	if err := exchange(ctx, e.url, accept, "application/x-www-form-urlencoded", form.Encode(), out); err != nil {
		return fmt.Errorf("%s at %s: %w", q.name, e.name, err)
	}
	return nil
}

// askInTime is askAs under the time limit, beyond which the error is errGaveUp.
func (e endpoint) askInTime(ctx context.Context, q query, accept string, out io.Writer) error {
	e.url += "?timeout=" + e.spelledLimit
	start := time.Now()
	err := e.askAs(ctx, q, accept, out)
	if err != nil && time.Since(start) >= e.timeLimit {
		return fmt.Errorf("%s at %s: %w", q.name, e.name, errGaveUp)
	}
	return err
}

// measure returns how long a query takes, up to the last byte of its answer, and the CPU time of the busiest server meanwhile.
func (e endpoint) measure(ctx context.Context, q query) (took, cpu time.Duration, err error) {
	before := make([]time.Duration, len(e.servers))
	for i, server := range e.servers {
		before[i], err = server.cpu()
		if err != nil {
			return 0, 0, err
		}
	}
	start := time.Now()
	if err := e.ask(ctx, q, io.Discard); err != nil {
		return 0, 0, err
	}
	took = time.Since(start)
	for i, server := range e.servers {
		after, err := server.cpu()
		if err != nil {
			return 0, 0, err
		}
		cpu = max(cpu, after-before[i])
	}
	return took, cpu, nil
}

// pair is two services that hold the same triples: the one measured, and its rival, which is zero if it is left out.
type pair [2]endpoint

func (p pair) hasRival() bool { return p[1].url != "" }

func (p pair) present() []endpoint {
	if p.hasRival() {
		return p[:]
	}
	return p[:1]
}
