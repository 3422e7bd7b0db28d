package client

import (
	"context"
	"net/http"

	"github.com/triplemesh/triplemesh/internal/api"
)

// EnforceShapes has the shapes of a stored graph enforced on some graphs. Unless unverified is set, these must conform.
func (c *Client) EnforceShapes(ctx context.Context, shapes string, graphs []string, unverified bool, prefixes map[string]string) (api.ShapesChange, error) {
	p := Operation{Prefixes: prefixes}.call("").params
	p["shapes"], p["graph"] = []string{shapes}, graphs
	p.flag("unverified", unverified)
	return callJSON[api.ShapesChange](ctx, c, http.MethodPost, api.PathShapes, p)
}

// EnforcedShapes lists what is enforced.
func (c *Client) EnforcedShapes(ctx context.Context) ([]api.Enforcement, error) {
	return getJSON[[]api.Enforcement](ctx, c, api.PathShapes, nil)
}

// DropShapes stops enforcing a graph of shapes, or with "" any, on some graphs, or with none on all.
func (c *Client) DropShapes(ctx context.Context, shapes string, graphs []string) (api.ShapesChange, error) {
	p := params{"graph": graphs}
	p.text("shapes", shapes)
	return callJSON[api.ShapesChange](ctx, c, http.MethodDelete, api.PathShapes, p)
}
