package client

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
)

func paramsOf(r api.Rights) params { return params{"read": r.Read, "write": r.Write} }

// Rights says what this client may do.
func (c *Client) Rights(ctx context.Context) (api.Caller, error) {
	return getJSON[api.Caller](ctx, c, api.PathRights, nil)
}

// CreateToken makes a token for an application. With no rights named, it may read what the node may.
func (c *Client) CreateToken(ctx context.Context, name string, rights api.Rights, life time.Duration) (api.Token, error) {
	p := paramsOf(rights)
	p.text("name", name)
	p.text("expires", life.String())
	return callJSON[api.Token](ctx, c, http.MethodPost, api.PathTokens, p)
}

// Tokens lists those that the node may manage.
func (c *Client) Tokens(ctx context.Context) ([]api.Token, error) {
	return getJSON[[]api.Token](ctx, c, api.PathTokens, nil)
}

// RevokeToken returns once no write can commit by the token.
func (c *Client) RevokeToken(ctx context.Context, name string) error {
	return c.perform(ctx, call{method: http.MethodDelete, path: api.PathTokens + "/" + url.PathEscape(name), ifLost: "the token may still be valid, so revoke it again"})
}

// RightChanges lists those that admins have made.
func (c *Client) RightChanges(ctx context.Context) ([]api.RightChange, error) {
	return getJSON[[]api.RightChange](ctx, c, api.PathRightChanges, nil)
}

// ChangeRights gives a peer, or all who came by an invite, other rights. With nil they have those of their passes again.
func (c *Client) ChangeRights(ctx context.Context, target string, rights *api.Rights) error {
	change := call{method: http.MethodDelete, path: api.PathRightChanges + "/" + url.PathEscape(target), ifLost: "the change may or may not take effect, so make it again"}
	if rights != nil {
		change.method, change.params = http.MethodPut, paramsOf(*rights)
	}
	return c.perform(ctx, change)
}

// RecoveryKey makes an admin's invite that does not expire.
func (c *Client) RecoveryKey(ctx context.Context) (api.Invite, error) {
	return callJSON[api.Invite](ctx, c, http.MethodPost, api.PathRecoveryKeys, nil)
}

// Show has the client show a token from now on. No call may be under way.
func (c *Client) Show(token string) { c.token = token }

// Through returns a client whose requests all go to a transport, which its owner closes.
func Through(transport *http.Transport, token string) *Client {
	return newClient("http://localhost", token, transport)
}
