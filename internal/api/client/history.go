package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/rdf"
)

// Log returns a JSON array of api.Commit, the newest first: those that have changed a match of the pattern, or with the zero one all.
// since may be empty, and limit nil.
func (c *Client) Log(ctx context.Context, pattern rdf.Pattern, since string, limit *int64) (*Answer, error) {
	p := Selection{Pattern: pattern, Limit: limit}.params()
	p.text("since", since)
	return c.streamOf(ctx, api.TypeJSON, api.PathLog, p)
}

// Diff returns an RDF Patch. An empty to stands for the present.
func (c *Client) Diff(ctx context.Context, from, to string) (*Answer, error) {
	p := params{}
	p.text("from", from)
	p.text("to", to)
	return c.streamOf(ctx, rdfio.PatchMediaType, api.PathDiff, p)
}

// Revert undoes a commit by a new one.
func (c *Client) Revert(ctx context.Context, commit, message string, observe func(api.Report)) (api.Result, error) {
	p := params{}
	p.text("commit", commit)
	p.text("message", message)
	return c.write(ctx, call{method: http.MethodPost, path: api.PathRevert, params: p, header: http.Header{}}, observe)
}

// Settings lists the swarm's.
func (c *Client) Settings(ctx context.Context) ([]api.Setting, error) {
	return getJSON[[]api.Setting](ctx, c, api.PathSettings, nil)
}

// ChangeSetting returns the setting as it then is.
func (c *Client) ChangeSetting(ctx context.Context, name, value string) (api.Setting, error) {
	return callJSON[api.Setting](ctx, c, http.MethodPut, api.PathSettings+"/"+url.PathEscape(name), params{"value": {value}})
}
