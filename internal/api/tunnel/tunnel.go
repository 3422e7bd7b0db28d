// Package tunnel carries a guest's HTTP requests to a storage member, over the link between them.
//
// The link proves who the guest is. The member serves the requests with the handlers that it has for its own API,
// so a guest can ask for nothing that a holder of a token with the same rights could not.
package tunnel

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
)

const (
	dialTimeout   = 10 * time.Second
	headerTimeout = 30 * time.Second
	// A guest gives up an idle stream well before the member does, so that no request meets one that is closing.
	guestIdleTimeout, memberIdleTimeout = 30 * time.Second, 5 * time.Minute
	maxIdleStreams                      = 32
	maxHeaderBytes                      = 4 << 20
)

// ErrNoMember means that no storage member took a request, so that nothing was sent.
var ErrNoMember = fmt.Errorf("%w: no storage member is within reach to serve this node", fault.ErrUnavailable)

// Serve answers the requests on a listener whose remote addresses are peer IDs, until stop.
func Serve(listener net.Listener, handler http.Handler, errorLog *log.Logger) (stop func()) {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: memberIdleTimeout, MaxHeaderBytes: maxHeaderBytes, ErrorLog: errorLog,
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return api.FromPeer(ctx, conn.RemoteAddr().String())
		},
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it ends only by being closed
	return func() {
		_ = server.Close() // the streams end with their links at the latest
		serving.Wait()
	}
}

// NewTransport returns one that sends each request to the first of some members that can be dialled, whatever its URL's host.
func NewTransport(members func() []string, dial func(ctx context.Context, member string) (net.Conn, error)) *http.Transport {
	dialAny := func(ctx context.Context, _, _ string) (net.Conn, error) {
		failure := ErrNoMember
		for _, member := range members() {
			dialling, cancel := context.WithTimeout(ctx, dialTimeout)
			conn, err := dial(dialling, member)
			cancel()
			if err == nil {
				return conn, nil
			}
			failure = fmt.Errorf("%w (peer %s: %w)", ErrNoMember, member, err)
		}
		return nil, failure
	}
	return &http.Transport{DialContext: dialAny, DisableCompression: true, MaxIdleConnsPerHost: maxIdleStreams, IdleConnTimeout: guestIdleTimeout}
}
