// Package fetch is the HTTP client behind SERVICE, LOAD, webhooks and remote JSON-LD
// contexts. It reaches only the URLs that the node's operator has allowed.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// The limits that apply unless Config sets others.
const (
	defaultMaxBytes = 1 << 30
	defaultTimeout  = 5 * time.Minute
)

const (
	maxRedirects      = 10
	maxErrorBodyBytes = 200
)

// ErrRefused means that a URL is not among those allowed. Test for it with errors.Is.
var ErrRefused = errors.New("this node's operator has not allowed that URL")

// Config describes a Client. The zero value allows nothing.
type Config struct {
	// Allow lists http and https URL prefixes. A prefix covers its own scheme,
	// host and port, and the paths at or below its own, by whole segments.
	Allow []string
	// MaxBytes bounds a response body, after any content coding is undone.
	MaxBytes int64
	// Timeout bounds a request, from dialling to the end of its body.
	Timeout time.Duration
	// Transport, unless nil, replaces the network.
	Transport http.RoundTripper
}

// Client makes requests, from any goroutine. A nil Client refuses every URL.
type Client struct {
	allowed  []location
	maxBytes int64
	http     *http.Client
}

// Response is a successful answer. The caller closes Body.
type Response struct {
	// URL is where the body came from, after redirects.
	URL string
	// ContentType is the header as sent, with its parameters.
	ContentType string
	Header      http.Header
	// Body fails, rather than ends, when a limit is passed.
	Body io.ReadCloser
}

// New returns a Client, or says which prefix is malformed.
func New(config Config) (*Client, error) {
	c := &Client{maxBytes: config.MaxBytes}
	for _, prefix := range config.Allow {
		allowed, err := parsePrefix(prefix)
		if err != nil {
			return nil, fmt.Errorf("allowed URL prefix %q: %w", prefix, err)
		}
		c.allowed = append(c.allowed, allowed)
	}
	if c.maxBytes <= 0 {
		c.maxBytes = defaultMaxBytes
	}
	c.http = &http.Client{Transport: config.Transport, Timeout: config.Timeout, CheckRedirect: c.checkRedirect}
	if c.http.Timeout <= 0 {
		c.http.Timeout = defaultTimeout
	}
	if c.http.Transport == nil {
		// No Proxy: one from the environment would carry requests to a host that nobody allowed.
		c.http.Transport = &http.Transport{ForceAttemptHTTP2: true, IdleConnTimeout: 30 * time.Second}
	}
	return c, nil
}

// Close drops the connections kept for reuse.
func (c *Client) Close() {
	if c != nil {
		c.http.CloseIdleConnections()
	}
}

// Get fetches a document. A status other than 2xx is an error.
func (c *Client) Get(ctx context.Context, address, accept string) (*Response, error) {
	return c.do(ctx, http.MethodGet, address, accept, nil)
}

// PostForm sends a form. A status other than 2xx is an error.
func (c *Client) PostForm(ctx context.Context, address, accept string, form url.Values) (*Response, error) {
	return c.do(ctx, http.MethodPost, address, accept, strings.NewReader(form.Encode()))
}

func (c *Client) do(ctx context.Context, method, address, accept string, form io.Reader) (*Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, address, form)
	if err != nil || !c.allows(req.URL) {
		return nil, fmt.Errorf("%.200s: %w", address, ErrRefused)
	}
	req.Header.Set("Accept", accept)
	if form != nil {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	return c.send(c.http, req, req.URL.Redacted())
}

// send names the URL as shown if it is answered with a failure.
func (c *Client) send(through *http.Client, req *http.Request, shown string) (*Response, error) {
	req.Header.Set("User-Agent", "triplemesh")
	resp, err := through.Do(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode/100 != 2 {
		// The excerpt only adds to the message, so failing to read it changes nothing.
		excerpt, _ := io.ReadAll(io.LimitReader(resp.Body, maxErrorBodyBytes))
		_ = resp.Body.Close()
		return nil, fmt.Errorf("%s answered %d %s: %q", shown, resp.StatusCode,
			http.StatusText(resp.StatusCode), strings.TrimSpace(string(excerpt)))
	}
	final := req.URL
	if resp.Request != nil {
		final = resp.Request.URL
	}
	return &Response{
		URL:         final.String(),
		ContentType: resp.Header.Get("Content-Type"),
		Header:      resp.Header,
		Body:        &limitedBody{ReadCloser: resp.Body, limit: c.maxBytes},
	}, nil
}

func (c *Client) checkRedirect(req *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return fmt.Errorf("more than %d redirects", maxRedirects)
	}
	if !c.allows(req.URL) {
		return fmt.Errorf("redirected: %w", ErrRefused)
	}
	return nil
}

type limitedBody struct {
	io.ReadCloser
	read, limit int64
}

func (b *limitedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.read += int64(n)
	if b.read > b.limit {
		return 0, fmt.Errorf("the response is longer than the limit of %d bytes", b.limit)
	}
	return n, err
}
