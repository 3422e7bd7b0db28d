package httpapi

import (
	"context"
	"net"
)

type socketKey struct{}

// ConnContext is for the field of that name in an http.Server. It lets the handler
// ask the system whether bytes move, and so tell a slow client from a stalled one.
// Without it, a client moves only when a read or write ends.
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, socketKey{}, socketUnder(conn))
}

// socketOf returns nil unless ConnContext has found one.
func socketOf(ctx context.Context) *net.TCPConn {
	socket, _ := ctx.Value(socketKey{}).(*net.TCPConn)
	return socket
}

// socketUnder looks through TLS. It returns nil for a connection that is not TCP.
func socketUnder(conn net.Conn) *net.TCPConn {
	if layer, ok := conn.(interface{ NetConn() net.Conn }); ok {
		return socketUnder(layer.NetConn())
	}
	socket, _ := conn.(*net.TCPConn)
	return socket
}
