package client

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/net/status"
)

// Invite makes an invite to a private swarm. With the role "" the node chooses one that fits the rights.
func (c *Client) Invite(ctx context.Context, role string, rights api.Rights, life time.Duration) (api.Invite, error) {
	p := paramsOf(rights)
	p.text("role", role)
	p.text("expires", life.String())
	if !rights.IsEmpty() {
		// A node that knows no rights would ignore them, and make an invite with all.
		if _, err := c.Rights(ctx); err != nil {
			if failure, ok := errors.AsType[*api.Error](err); ok && failure.Status == http.StatusNotFound {
				err = errors.New("the node runs a version that knows no rights by graph; upgrade it, or ask another")
			}
			return api.Invite{}, err
		}
	}
	return callJSON[api.Invite](ctx, c, http.MethodPost, api.PathInvites, p)
}

// Revoke takes a peer ID or an invite's ID.
func (c *Client) Revoke(ctx context.Context, target string) (api.Revocation, error) {
	return callJSON[api.Revocation](ctx, c, http.MethodPost, api.PathRevocations, params{"target": {target}})
}

// Leave returns once the node has handed everything over. A timeout of 0 is none.
func (c *Client) Leave(ctx context.Context, timeout time.Duration) error {
	p := params{}
	if timeout > 0 {
		p.text("timeout", timeout.String())
	}
	return c.perform(ctx, call{method: http.MethodPost, path: api.PathLeave, params: p, ifLost: "unless the node has stopped, it stays a member"})
}

// Netcheck has the node test how it is reached.
func (c *Client) Netcheck(ctx context.Context) (status.Netcheck, error) {
	return callJSON[status.Netcheck](ctx, c, http.MethodPost, api.PathNetcheck, nil)
}
