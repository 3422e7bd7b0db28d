package httpapi

import (
	"io"
	"net"
	"time"
)

// deliveryPause is how often an aborted response looks whether its last words have arrived.
const deliveryPause = 5 * time.Millisecond

// unframed is the connection of an HTTP/1.0 response of unknown length. Such a
// response ends with its connection, so only a reset can say that it broke off.
// The socket is set to reset on closing until the response is whole, which also
// covers a process that is killed.
type unframed struct {
	net.Conn
	// socket is nil if the connection is not TCP, and so cannot be reset.
	socket *net.TCPConn
	// gone is closed when the client has left, or the connection is closed.
	gone chan struct{}
}

func (x *exchange) speaksHTTP10() bool { return !x.request.ProtoAtLeast(1, 1) }

// takeUnframed takes such a connection from net/http, which would close it in
// good order whatever happens. The response must have begun, and the request's
// body cannot be read afterwards.
func (x *exchange) takeUnframed() {
	if !x.needsReset {
		return
	}
	x.needsReset = false
	conn, _, err := x.control.Hijack()
	if err != nil {
		return // the last words are then the only sign
	}
	u := &unframed{conn, socketUnder(conn), make(chan struct{})}
	u.setLinger(0)
	go func() {
		defer close(u.gone)
		_, _ = io.Copy(io.Discard, conn)
		x.cancel(nil)
	}()
	x.unframed = u
}

// setLinger drops the error, which means that the connection has ended.
func (u *unframed) setLinger(seconds int) {
	if u.socket != nil {
		_ = u.socket.SetLinger(seconds)
	}
}

// complete ends a response that is whole. It may be called on nil, as may the methods below.
func (u *unframed) complete() {
	if u != nil {
		u.setLinger(-1)
		_ = u.Close()
	}
}

// awaitDelivery gives the last words time to arrive, since a reset drops what is unsent.
func (u *unframed) awaitDelivery(limit time.Duration) {
	if u == nil || u.socket == nil {
		return
	}
	for deadline := time.Now().Add(limit); !delivered(u.socket) && time.Now().Before(deadline); {
		select {
		case <-u.gone:
			return
		case <-time.After(deliveryPause):
		}
	}
}

// reset breaks the response off, unless it is complete.
func (u *unframed) reset() {
	if u == nil {
		return
	}
	if u.socket != nil {
		// This comes first, or TLS would announce an orderly end.
		_ = u.socket.Close()
	}
	_ = u.Close()
	<-u.gone
}
