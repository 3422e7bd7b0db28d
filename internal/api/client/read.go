package client

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/rdf"
)

// Selection picks quads. The zero value picks all.
type Selection struct {
	Pattern rdf.Pattern
	// Min, Max, Prefix and Suffix restrict the object.
	Min, Max       rdf.Term
	Prefix, Suffix string
	SubjectPrefix  string
	// Limit, unless nil, is the most quads wanted.
	Limit *int64
	// Via, unless empty, names the index to use.
	Via string
	// Inferred also reads the inferred triples. So does CatchUp, once they have caught up.
	Inferred, CatchUp bool
	// Stale reads whichever copies answer.
	Stale bool
	// AsOf, unless empty, is the commit, time or age at which to read.
	AsOf string
}

func (s Selection) params() params {
	p := params{}
	p.text("s", s.Pattern.S.String())
	p.text("p", s.Pattern.P.String())
	p.text("o", s.Pattern.O.String())
	p.text("g", s.Pattern.G.String())
	p.text("min", s.Min.String())
	p.text("max", s.Max.String())
	p.text("prefix", s.Prefix)
	p.text("suffix", s.Suffix)
	p.text("subject-prefix", s.SubjectPrefix)
	p.text("via", s.Via)
	p.flag("stale", s.Stale)
	p.text("as-of", s.AsOf)
	p.flag("inferred", s.Inferred)
	p.flag("catch-up", s.CatchUp)
	if s.Limit != nil {
		p.text("limit", strconv.FormatInt(*s.Limit, 10))
	}
	return p
}

func (p params) explain(wanted bool) {
	if wanted {
		p.text("explain", "append")
	}
}

// Get returns the selected quads as N-Quads.
func (c *Client) Get(ctx context.Context, selection Selection, explain bool) (*Answer, error) {
	p := selection.params()
	p.explain(explain)
	return c.streamOf(ctx, "application/n-quads", api.PathQuads, p)
}

func (c *Client) streamOf(ctx context.Context, mediaType, path string, p params) (*Answer, error) {
	answer, err := c.stream(ctx, call{method: http.MethodGet, path: path, params: p})
	if err != nil {
		return nil, err
	}
	if err := expectType(answer.resp, mediaType); err != nil {
		answer.Close()
		return nil, err
	}
	return answer, nil
}

// Count counts the selected quads.
func (c *Client) Count(ctx context.Context, selection Selection, explain bool) (api.Count, error) {
	p := selection.params()
	p.explain(explain)
	return getJSON[api.Count](ctx, c, api.PathCount, p)
}

// Operation is a SPARQL query or update.
type Operation struct {
	Text string
	// Union makes the default graph the union of all graphs, and NoUnion the unnamed graph. With neither, the node chooses.
	Union, NoUnion bool
	// Timeout, unless 0, is how long the node may work on it.
	Timeout time.Duration
	// Base, unless empty, resolves relative IRIs.
	Base string
	// Prefixes may be used without being declared.
	Prefixes map[string]string
	// Via, unless empty, names the index to use.
	Via string
	// Spreadsheet keeps a spreadsheet from running the text in a CSV answer.
	Spreadsheet bool
	// Inferred and CatchUp are for a query, and as in Selection.
	Inferred, CatchUp bool
	// Message describes an update's commit.
	Message string
	// Stale has a query read whichever copies answer.
	Stale bool
	// AsOf, unless empty, is the commit, time or age at which a query reads.
	AsOf string
}

func (o Operation) call(contentType string) call {
	p := params{}
	if o.Union || o.NoUnion {
		p.text("union-default-graph", strconv.FormatBool(o.Union))
	}
	p.flag("spreadsheet", o.Spreadsheet)
	p.text("via", o.Via)
	p.flag("stale", o.Stale)
	p.text("as-of", o.AsOf)
	p.flag("inferred", o.Inferred)
	p.flag("catch-up", o.CatchUp)
	p.text("base", o.Base)
	p.text("message", o.Message)
	for name, iri := range o.Prefixes {
		p["declare"] = append(p["declare"], name+":"+iri)
	}
	if o.Timeout > 0 {
		p.text("timeout", o.Timeout.String())
	}
	return call{
		method: http.MethodPost,
		path:   api.PathSPARQL,
		params: p,
		header: http.Header{"Content-Type": {contentType}},
		body:   strings.NewReader(o.Text),
	}
}

// Query runs a query. accept lists media types as an Accept header does, and
// the node falls back on its default if none suits the query's form.
func (c *Client) Query(ctx context.Context, query Operation, accept string, explain bool) (*Answer, error) {
	call := query.call("application/sparql-query")
	call.params.explain(explain)
	// Errors come as JSON, with their position, to a client that lists it.
	call.header.Set("Accept", accept+", "+api.TypeJSON+";q=0.001")
	return c.stream(ctx, call)
}

// Status describes the swarm as the node sees it.
func (c *Client) Status(ctx context.Context) (status.Swarm, error) {
	return getJSON[status.Swarm](ctx, c, api.PathStatus, nil)
}

// Shards lists the swarm's live shards.
func (c *Client) Shards(ctx context.Context) ([]status.Shard, error) {
	return getJSON[[]status.Shard](ctx, c, api.PathShards, nil)
}
