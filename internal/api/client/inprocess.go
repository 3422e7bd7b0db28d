package client

import (
	"context"
	"net"
	"net/http"
	"sync"

	"github.com/triplemesh/triplemesh/internal/api"
)

// InProcess returns a client that calls a handler in this process, with no
// socket. The handler sees connections from loopback that need no token.
func InProcess(handler http.Handler) *Client {
	listener := &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
	server := &http.Server{Handler: handler, BaseContext: func(net.Listener) context.Context { return api.InProcess(context.Background()) }}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it ends only by being closed

	c := newClient("http://localhost", "", &http.Transport{DialContext: listener.dial})
	c.stop = func() {
		_ = server.Close() // closing a pipe cannot fail
		serving.Wait()
	}
	return c
}

var loopback = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}

type pipeListener struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func (l *pipeListener) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- loopbackConn{far}:
		return near, nil
	case <-l.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) Addr() net.Addr { return loopback }

type loopbackConn struct{ net.Conn }

func (loopbackConn) LocalAddr() net.Addr  { return loopback }
func (loopbackConn) RemoteAddr() net.Addr { return loopback }
