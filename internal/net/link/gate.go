package link

import (
	"context"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const streamTries = 3

// Host is the host as every protocol but the hello must see it: streams to and
// from a peer wait until it is admitted, and NewStream never dials.
func (l *Links) Host() host.Host { return gatedHost{l.host, l} }

type gatedHost struct {
	host.Host
	links *Links
}

func (h gatedHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(id, h.guard(handler))
}

func (h gatedHost) SetStreamHandlerMatch(id protocol.ID, match func(protocol.ID) bool, handler network.StreamHandler) {
	h.Host.SetStreamHandlerMatch(id, match, h.guard(handler))
}

func (h gatedHost) guard(handler network.StreamHandler) network.StreamHandler {
	return h.links.owned(func(s network.Stream) {
		leave := h.links.enterLobby(s)
		err := h.links.awaitAdmission(h.links.ctx, s.Conn().RemotePeer())
		leave()
		if err != nil {
			_ = s.ResetWithError(network.StreamGated)
			return
		}
		handler(s)
	})
}

// NewStream tries more than once, since one of two connections to a peer may be
// closing, and gossipsub drops a peer for good after one failure.
func (h gatedHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (s network.Stream, err error) {
	for range streamTries {
		err = h.links.awaitAdmission(ctx, id)
		if err != nil {
			break
		}
		s, err = h.links.newStream(ctx, id, protocols...)
		if err == nil {
			break
		}
	}
	return s, err
}

func (h gatedHost) Connect(ctx context.Context, to peer.AddrInfo) error {
	h.Peerstore().AddAddrs(to.ID, to.Addrs, peerstore.TempAddrTTL)
	return h.links.Connect(ctx, to.ID)
}

func (l *Links) newStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	return l.host.NewStream(network.WithNoDial(ctx, "only an attempt dials"), id, protocols...)
}

// awaitAdmission waits for the hello with a connected peer, starting one if
// need be. Unlike Connect, it does not give up on a peer that is down, since
// gossipsub asks only once for each connection.
func (l *Links) awaitAdmission(ctx context.Context, id peer.ID) error {
	if err := l.awaitStart(ctx); err != nil {
		return err
	}
	for {
		r := l.lock(id)
		connected := l.swarm.Connectedness(id) != network.NotConnected
		if connected {
			l.beginAttempt(r)
		}
		admitted, changed := r.admitted, r.changed
		r.mu.Unlock()
		if admitted {
			return nil
		}
		if !connected {
			return errLost
		}
		// A connection that is never admitted is closed, which ends the wait.
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-l.ctx.Done():
			return ErrClosed
		}
	}
}
