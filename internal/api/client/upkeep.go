package client

import (
	"context"
	"net/http"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// Check compares the swarm's copies and orderings, and with mend set makes them agree.
func (c *Client) Check(ctx context.Context, mend bool) (status.Check, error) {
	if mend {
		return callJSON[status.Check](ctx, c, http.MethodPost, api.PathRepair, nil)
	}
	return callJSON[status.Check](ctx, c, http.MethodGet, api.PathCheck, nil)
}

// Recover restores the shards that have lost their majorities. insist takes every missing member to be gone for good.
func (c *Client) Recover(ctx context.Context, insist bool) (status.Recovery, error) {
	p := params{}
	p.flag("force", insist)
	return callJSON[status.Recovery](ctx, c, http.MethodPost, api.PathRecover, p)
}
