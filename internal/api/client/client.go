// Package client calls a node's HTTP API.
//
// What the node refuses comes back as an *api.Error. So does a connection that
// breaks, with status 503: the answer is incomplete or the write unconfirmed.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
)

const (
	dialTimeout   = 10 * time.Second
	maxErrorBytes = 1 << 20
)

// ErrNoNode means that nothing accepted the connection, so nothing was sent.
var ErrNoNode = errors.New("no node answers")

// Client calls one node, from any goroutine.
type Client struct {
	base  string
	token string
	http  *http.Client
	stop  func()
	// peerPort is set once the server has greeted as libp2p does.
	peerPort atomic.Bool
}

// New returns a client of the API at a URL such as http://127.0.0.1:4748.
// The token may be empty.
func New(base, token string) *Client { return newRemote(base, token, nil) }

// NewPinned is New for a server that must show a certificate that isPinned knows, in DER.
func NewPinned(base, token string, isPinned func(certificate []byte) bool) *Client {
	return newRemote(base, token, &tls.Config{
		InsecureSkipVerify: true, // VerifyConnection is the stricter check
		VerifyConnection: func(state tls.ConnectionState) error {
			if !isPinned(state.PeerCertificates[0].Raw) {
				return errors.New("tls: the certificate is not that of this data folder's node")
			}
			return nil
		},
	})
}

func newRemote(base, token string, security *tls.Config) *Client {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: security, TLSHandshakeTimeout: dialTimeout}
	c := newClient(base, token, transport)
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &greetedConn{Conn: conn, peerPort: &c.peerPort}, nil
	}
	return c
}

func newClient(base, token string, transport *http.Transport) *Client {
	return &Client{
		base:  strings.TrimRight(base, "/"),
		token: token,
		stop:  func() {},
		http: &http.Client{
			Transport: transport,
			// Following a redirect would turn a write into a GET that succeeds.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
}

// Close releases the client's connections.
func (c *Client) Close() {
	c.http.CloseIdleConnections()
	c.stop()
}

type call struct {
	method string
	path   string
	params params
	header http.Header
	body   io.Reader
	// ifLost tells the user what a broken connection means for this call.
	ifLost string
}

const (
	answerLost = "the answer is incomplete"
	writeLost  = "the write is not confirmed: it takes effect wholly or not at all"
)

// errNoHistory is for a node that has ignored as-of, as it does every parameter that it does not know.
var errNoHistory = errors.New("the node runs a version that cannot read earlier states; upgrade it, or ask another")

// send returns a response whose status is 2xx, and whose body the caller closes.
func (c *Client) send(ctx context.Context, call call) (*http.Response, error) {
	target := c.base + call.path
	if len(call.params) > 0 {
		target += "?" + url.Values(call.params).Encode()
	}
	req, err := http.NewRequestWithContext(ctx, call.method, target, call.body)
	if err != nil {
		return nil, err
	}
	if call.header != nil {
		req.Header = call.header
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, c.transportError(ctx, err, cmp.Or(call.ifLost, answerLost))
	}
	if resp.StatusCode/100 != 2 {
		defer closeBody(resp)
		return nil, refusal(resp)
	}
	if len(call.params["as-of"]) > 0 && resp.Header.Get(api.HeaderCommit) == "" {
		closeBody(resp)
		return nil, errNoHistory
	}
	return resp, nil
}

func (c *Client) transportError(ctx context.Context, err error, meaning string) error {
	if c.peerPort.Load() {
		return ErrPeerPort
	}
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	if errors.Is(err, fault.ErrUnavailable) {
		return err // a guest has found no member to ask
	}
	opErr, ok := errors.AsType[*net.OpError](err)
	if ok && (opErr.Op == "dial" || opErr.Op == "proxyconnect") && ctx.Err() == nil {
		return fmt.Errorf("%w at %s (%w)", ErrNoNode, c.base, opErr.Err)
	}
	if isTLSFailure(err) {
		return fmt.Errorf("no secure connection to %s: %w", c.base, err)
	}
	return lost(ctx, err, meaning)
}

func isTLSFailure(err error) bool {
	return errors.Is(err, http.ErrSchemeMismatch) || strings.Contains(err.Error(), "tls: ")
}

func lost(ctx context.Context, err error, meaning string) error {
	if ctx.Err() != nil {
		return api.Errorf(http.StatusServiceUnavailable, "%v; %s", context.Cause(ctx), meaning)
	}
	return api.Errorf(http.StatusServiceUnavailable, "the connection to the node broke (%v); %s", err, meaning)
}

// refusal reads the reason from a failed response, which may come from a proxy.
func refusal(resp *http.Response) error {
	text, _ := io.ReadAll(io.LimitReader(resp.Body, maxErrorBytes)) // whatever arrived is the best reason there is
	var report api.Report
	if json.Unmarshal(text, &report) == nil && report.Error != nil {
		return report.Error
	}
	if reason := strings.TrimSpace(string(text)); reason != "" && mediaType(resp) == "text/plain" {
		return &api.Error{Status: resp.StatusCode, Message: reason}
	}
	return api.Errorf(resp.StatusCode, "%s answered %s", resp.Request.URL.Host, resp.Status)
}

func mediaType(resp *http.Response) string {
	name, _, _ := strings.Cut(resp.Header.Get("Content-Type"), ";")
	return strings.TrimSpace(name)
}

// expectType tells a node's reply from that of some other web server.
func expectType(resp *http.Response, want string) error {
	if got := mediaType(resp); got != want {
		return fmt.Errorf("%s answered with %q, not %s; is it a Triplemesh node?", resp.Request.URL.Host, got, want)
	}
	return nil
}

// closeBody drops the error: nothing is written through a response.
func closeBody(resp *http.Response) { _ = resp.Body.Close() }

func getJSON[T any](ctx context.Context, c *Client, path string, params params) (T, error) {
	return callJSON[T](ctx, c, http.MethodGet, path, params)
}

func callJSON[T any](ctx context.Context, c *Client, method, path string, params params) (T, error) {
	return sendForJSON[T](ctx, c, call{method: method, path: path, params: params})
}

func sendForJSON[T any](ctx context.Context, c *Client, request call) (T, error) {
	var reply T
	resp, err := c.send(ctx, request)
	if err != nil {
		return reply, err
	}
	defer closeBody(resp)
	if err := expectType(resp, api.TypeJSON); err != nil {
		return reply, err
	}
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil {
		return reply, lost(ctx, err, answerLost)
	}
	return reply, nil
}

// perform makes a call whose reply has no content.
func (c *Client) perform(ctx context.Context, call call) error {
	call.ifLost = cmp.Or(call.ifLost, writeLost)
	resp, err := c.send(ctx, call)
	if err != nil {
		return err
	}
	defer closeBody(resp)
	if resp.StatusCode != http.StatusNoContent {
		return fmt.Errorf("%s answered %s, not 204; is it a Triplemesh node?", resp.Request.URL.Host, resp.Status)
	}
	return nil
}

// params holds the parameters of a call, and leaves out those with zero values.
type params url.Values

func (p params) text(name, value string) {
	if value != "" {
		p[name] = []string{value}
	}
}

func (p params) flag(name string, set bool) {
	if set {
		p.text(name, "true")
	}
}
