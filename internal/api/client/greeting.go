package client

import (
	"bytes"
	"errors"
	"net"
	"sync/atomic"
)

// ErrPeerPort means that the address is a libp2p port and not an API.
var ErrPeerPort = errors.New("the port speaks libp2p")

const libp2pGreeting = "\x13/multistream/"

// greetedConn notes whether the server's first bytes are libp2p's. The error that
// net/http then gives depends on whether they arrive before the request is sent.
type greetedConn struct {
	net.Conn
	peerPort *atomic.Bool
	heard    bool
}

func (c *greetedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if !c.heard && bytes.HasPrefix(p[:n], []byte(libp2pGreeting)) {
		c.peerPort.Store(true)
		return 0, ErrPeerPort
	}
	c.heard = c.heard || n > 0
	return n, err
}
