package client

import (
	"context"
	"net/http"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// Reasoning describes the inferred triples, and the latest run.
func (c *Client) Reasoning(ctx context.Context) (status.Reasoning, error) {
	return getJSON[status.Reasoning](ctx, c, api.PathReasoning, nil)
}

// Reason starts a run, and does not wait for it. Empty names stand for the defaults.
func (c *Client) Reason(ctx context.Context, rules, routing string, graphs []string) (status.Reasoning, error) {
	p := params{"graph": graphs}
	p.text("rules", rules)
	p.text("routing", routing)
	return callJSON[status.Reasoning](ctx, c, http.MethodPost, api.PathReasoning, p)
}

// ClearInferred starts a run that removes the inferred triples.
func (c *Client) ClearInferred(ctx context.Context) (status.Reasoning, error) {
	return callJSON[status.Reasoning](ctx, c, http.MethodDelete, api.PathReasoning, nil)
}

// CancelReasoning stops the run under way, if there is one.
func (c *Client) CancelReasoning(ctx context.Context) (status.Reasoning, error) {
	return callJSON[status.Reasoning](ctx, c, http.MethodPost, api.PathReasoningCancel, nil)
}
