package link

import (
	"context"
	"net"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/gostream"
)

// Streams makes the streams of one protocol look like connections. Their addresses are peer IDs, which the link has proved.
type Streams struct {
	links    *Links
	protocol protocol.ID
}

// Streams returns those of a protocol.
func (l *Links) Streams(protocolID string) Streams { return Streams{l, protocol.ID(protocolID)} }

// Listen takes the streams that admitted peers open. The listener must be closed before the Links are.
func (s Streams) Listen() (net.Listener, error) { return gostream.Listen(s.links.Host(), s.protocol) }

// Dial opens a stream, which fails as soon as the peer is found to be down. ctx bounds only the opening.
func (s Streams) Dial(ctx context.Context, name string) (net.Conn, error) {
	id, err := peer.Decode(name)
	if err != nil {
		return nil, err
	}
	if err := s.links.Connect(ctx, id); err != nil {
		return nil, err
	}
	alive, _, done, err := s.links.watch(context.WithoutCancel(ctx), id)
	if err != nil {
		return nil, err
	}
	conn, err := gostream.Dial(ctx, s.links.Host(), id, s.protocol)
	if err != nil {
		done()
		return nil, explainStream(ctx, err)
	}
	context.AfterFunc(alive, func() { _ = conn.(resetter).Reset() })
	return watchedConn{conn, done}, nil
}

type resetter interface{ Reset() error }

// watchedConn is closed by a reset, so that the other side stops both reading and writing.
type watchedConn struct {
	net.Conn
	done func()
}

func (c watchedConn) Close() error {
	c.done()
	return nil
}
