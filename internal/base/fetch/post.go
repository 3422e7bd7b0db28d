package fetch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
)

// maxIgnoredBytes is how much of an answer is read only so that its connection can be used again.
const maxIgnoredBytes = 64 << 10

// Check returns ErrRefused unless a URL is allowed.
func (c *Client) Check(address string) error {
	if u, err := url.Parse(address); err != nil || !c.allows(u) {
		return fmt.Errorf("%.200s: %w", Redacted(address), ErrRefused)
	}
	return nil
}

// Redacted returns a URL without the parts in which services expect their keys: the user, the password and the query.
func Redacted(address string) string {
	const hidden = "xxxxx"
	u, err := url.Parse(address)
	if err != nil {
		return address
	}
	if u.User != nil {
		u.User = url.User(hidden)
	}
	if u.RawQuery != "" {
		u.RawQuery = hidden
	}
	return u.String()
}

// Deliver posts a body, and returns nil only if a server has had it and has answered 2xx. So it follows only the redirects that keep the body.
func (c *Client) Deliver(ctx context.Context, address string, header http.Header, body []byte) error {
	if err := c.Check(address); err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return err
	}
	maps.Copy(req.Header, header)
	keeping := *c.http
	keeping.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		if next.Method != http.MethodPost {
			return fmt.Errorf("redirected with status %d, which drops the body; use 307 or 308, or give the final URL", next.Response.StatusCode)
		}
		return c.checkRedirect(next, via)
	}
	resp, err := c.send(&keeping, req, Redacted(address))
	if failure, ok := errors.AsType[*url.Error](err); ok {
		failure.URL = Redacted(failure.URL)
	}
	if err != nil {
		return err
	}
	// The status has said all.
	_, _ = io.CopyN(io.Discard, resp.Body, maxIgnoredBytes)
	_ = resp.Body.Close()
	return nil
}
