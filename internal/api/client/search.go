package client

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/api"
)

// Search asks for the quads whose strings have some words.
type Search struct {
	Text string
	// Properties and Graphs, unless empty, are the IRIs to look under and in. A graph may be "default".
	Properties, Graphs []string
	Language           string
	// Limit, unless nil, is the most quads wanted.
	Limit *int64
	// JSON asks for api.Hits in place of N-Quads.
	JSON, Explain bool
	// These are as in Selection.
	Inferred, Stale bool
	AsOf            string
}

// Search returns the hits, best first.
func (c *Client) Search(ctx context.Context, s Search) (*Answer, error) {
	p, mediaType := Selection{Limit: s.Limit, Inferred: s.Inferred, Stale: s.Stale, AsOf: s.AsOf}.params(), "application/n-quads"
	p["text"], p["property"], p["graph"] = []string{s.Text}, s.Properties, s.Graphs
	p.text("lang", s.Language)
	p.explain(s.Explain)
	if s.JSON {
		p.text("format", "json")
		mediaType = "application/json"
	}
	return c.streamOf(ctx, mediaType, api.PathSearch, p)
}
