package client

import (
	"context"
	"net/http"
	"strings"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/rdf"
)

// Reasoning describes the inferred triples, and the latest run.
func (c *Client) Reasoning(ctx context.Context) (status.Reasoning, error) {
	return getJSON[status.Reasoning](ctx, c, api.PathReasoning, nil)
}

// Run describes one. Empty fields stand for the defaults.
type Run struct {
	Rules, Routing string
	// OwnRules is the text of the user's own.
	OwnRules string
	Graphs   []string
	// Follow keeps the closure after every later commit.
	Follow bool
}

// Reason starts a run, and does not wait for it.
func (c *Client) Reason(ctx context.Context, run Run) (status.Reasoning, error) {
	request := call{method: http.MethodPost, path: api.PathReasoning, params: params{"graph": run.Graphs}}
	request.params.text("rules", run.Rules)
	request.params.text("routing", run.Routing)
	request.params.flag("follow", run.Follow)
	if run.OwnRules != "" {
		request.header, request.body = http.Header{"Content-Type": {"application/sparql-update"}}, strings.NewReader(run.OwnRules)
	}
	return sendForJSON[status.Reasoning](ctx, c, request)
}

// Unfollow ends following, and keeps the inferred triples.
func (c *Client) Unfollow(ctx context.Context) (status.Reasoning, error) {
	return callJSON[status.Reasoning](ctx, c, http.MethodPost, api.PathReasoning, params{"follow": {"false"}})
}

// Why returns a derivation of the triple that a pattern spells.
func (c *Client) Why(ctx context.Context, triple rdf.Pattern) ([]status.Step, error) {
	return getJSON[[]status.Step](ctx, c, api.PathReasoningWhy, Selection{Pattern: triple}.params())
}

// ClearInferred starts a run that removes the inferred triples.
func (c *Client) ClearInferred(ctx context.Context) (status.Reasoning, error) {
	return callJSON[status.Reasoning](ctx, c, http.MethodDelete, api.PathReasoning, nil)
}

// CancelReasoning stops the run under way, if there is one.
func (c *Client) CancelReasoning(ctx context.Context) (status.Reasoning, error) {
	return callJSON[status.Reasoning](ctx, c, http.MethodPost, api.PathReasoningCancel, nil)
}
