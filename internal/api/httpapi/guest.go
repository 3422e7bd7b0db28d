package httpapi

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/api/tunnel"
)

// This file passes the requests at a guest on to a storage member.

const forwardBufferBytes = 32 << 10

// The headers that are passed on, besides those of Triplemesh's own in a response.
var (
	forwardedHeaders = []string{"Accept", "Content-Type", "Content-Encoding", "Content-Location", "If-Match", "If-None-Match", "Last-Event-ID", "X-Forwarded-Proto"}
	returnedHeaders  = []string{"Content-Type", "Content-Length", "Content-Disposition", "Etag", "Location", "Retry-After", "Www-Authenticate", "X-Accel-Buffering"}
)

// isAboutThisNode reports whether even a guest answers a request itself.
func isAboutThisNode(path string, needs access) bool {
	return needs == nothing || needs == administer || path == api.PathStatus || path == api.PathMetrics || path == "/healthz"
}

// credentials tells the member for whom the guest asks. Without any, that is the guest itself.
func (g *guard) credentials(x *exchange) (http.Header, error) {
	header := http.Header{}
	if secret := g.applicationToken(x.request); secret != "" {
		header.Set("Authorization", "Bearer "+secret)
		return header, nil
	}
	caller, err := g.identify(x.ctx, x.request)
	if err != nil || !caller.Anonymous {
		return header, err
	}
	if caller.Read.IsEmpty() {
		return nil, errNoToken
	}
	for _, pattern := range caller.Read.Patterns() {
		header.Add(api.HeaderPublic, url.QueryEscape(pattern))
	}
	return header, nil
}

// passOn answers a request with the response of a storage member.
func (s *Server) passOn(x *exchange, member http.RoundTripper) error {
	header, err := s.guard.credentials(x)
	if err != nil {
		return err
	}
	if err := s.enter(); err != nil {
		return err
	}
	defer s.serving.Done()
	for _, name := range forwardedHeaders {
		if values := x.request.Header.Values(name); len(values) > 0 {
			header[http.CanonicalHeaderKey(name)] = values
		}
	}
	if x.request.TLS != nil {
		header.Set("X-Forwarded-Proto", "https")
	}
	target := *x.request.URL
	target.Scheme, target.Host = "http", "localhost"
	header.Set(api.HeaderUnion, strconv.FormatBool(s.config.Union))
	request := &http.Request{Method: x.request.Method, URL: &target, Host: x.request.Host, Header: header, ContentLength: x.request.ContentLength}
	body := &lentBody{from: x}
	defer body.takeBack()
	if request.ContentLength != 0 {
		request.Body = io.NopCloser(body)
	}
	response, err := member.RoundTrip(request.WithContext(x.ctx))
	if err != nil {
		return x.lostMember(err)
	}
	defer func() { _ = response.Body.Close() }() // nothing is written through it
	return x.relay(response)
}

func (x *exchange) relay(response *http.Response) error {
	x.status = response.StatusCode
	for name, values := range response.Header {
		if strings.HasPrefix(name, "Triplemesh-") || slices.Contains(returnedHeaders, name) {
			x.header()[name] = values
		}
	}
	for buffer := make([]byte, forwardBufferBytes); ; {
		n, end := response.Body.Read(buffer)
		x.held = append(x.held, buffer[:n]...)
		if err := x.flush(); err != nil {
			return err
		}
		if errors.Is(end, io.EOF) {
			break
		} else if end != nil {
			return x.lostMember(end)
		}
	}
	for name, values := range response.Trailer {
		x.header()[http.TrailerPrefix+name] = values
	}
	return nil
}

func (x *exchange) lostMember(err error) error {
	if x.ctx.Err() != nil || errors.Is(err, tunnel.ErrNoMember) {
		return err
	}
	return api.Errorf(http.StatusServiceUnavailable,
		"the link to the storage member that serves this node broke (%v); an answer is incomplete, and a write takes effect wholly or not at all", err)
}

// lentBody is a request's body in the hands of a transport, which may go on reading after its response has ended.
type lentBody struct {
	mu   sync.Mutex
	from io.Reader
}

func (b *lentBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.from == nil {
		return 0, http.ErrBodyReadAfterClose
	}
	return b.from.Read(p)
}

// takeBack waits for a read that is under way.
func (b *lentBody) takeBack() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.from = nil
}
