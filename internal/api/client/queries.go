package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/triplemesh/triplemesh/internal/api"
)

// Queries lists those under way at the node that the caller may see, the oldest first.
func (c *Client) Queries(ctx context.Context) ([]api.Query, error) {
	return getJSON[[]api.Query](ctx, c, api.PathQueries, nil)
}

// CancelQuery stops one of them.
func (c *Client) CancelQuery(ctx context.Context, id string) error {
	return c.perform(ctx, call{method: http.MethodDelete, path: api.PathQueries + "/" + url.PathEscape(id), ifLost: "the query may still be running"})
}
