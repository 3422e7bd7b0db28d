package link

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/multiformats/go-multistream"

	"github.com/triplemesh/triplemesh/protocol"
)

const helloTimeout = 10 * time.Second

// ErrRefused means that one side of a hello did not admit the other.
var ErrRefused = errors.New("refused")

// Greeter says who this node is, and decides who is admitted.
type Greeter interface {
	// Hello opens an exchange.
	Hello() *protocol.Hello
	// Answer answers a peer's hello, with a refusal if the peer is not admitted.
	Answer(from peer.ID, hello *protocol.Hello) *protocol.Hello
	// Accept takes a peer's answer, or says why the peer is not admitted.
	Accept(from peer.ID, answer *protocol.Hello) error
	// Refused takes the answer by which a peer did not admit this node.
	Refused(by peer.ID, answer *protocol.Hello)
	// Failed reports each dial or hello that fails to link a peer. It must neither block nor call Links.
	Failed(id peer.ID, cause error)
	// LinkChanged reports each change of a peer's state in order, with the cause
	// if it is Down. It must neither block nor call Links.
	LinkChanged(id peer.ID, state State, cause error)
}

// Inquire exchanges one hello with a peer and hangs up, admitting nobody. It is
// how a node learns of a swarm before Start.
func (l *Links) Inquire(ctx context.Context, to peer.AddrInfo, hello *protocol.Hello) (*protocol.Hello, error) {
	l.host.Peerstore().AddAddrs(to.ID, to.Addrs, peerstore.TempAddrTTL)
	l.swarm.Backoff().Clear(to.ID)
	// A dial may make more than one connection.
	defer func() { _ = l.swarm.ClosePeer(to.ID) }()
	conn, err := l.swarm.DialPeer(ctx, to.ID)
	if err != nil {
		return nil, l.explainDial(err)
	}
	answer, err := exchangeHello(ctx, conn, hello)
	if err != nil {
		err = l.explainHello(conn, err)
	}
	return answer, err
}

// Introduce is Connect, but returns only once the peer has admitted this node too. A link that
// the peer's own hello makes is ready here before it is there.
func (l *Links) Introduce(ctx context.Context, id peer.ID) error {
	if err := l.Connect(ctx, id); err != nil {
		return err
	}
	r := l.lock(id)
	answered := r.answered
	r.mu.Unlock()
	if answered {
		return nil
	}
	return l.Greet(ctx, id)
}

// Greet exchanges a fresh hello with a peer, connecting if need be.
func (l *Links) Greet(ctx context.Context, id peer.ID) error {
	ctx, r, done, err := l.watch(ctx, id)
	if err != nil {
		return err
	}
	defer done()
	if err := l.connect(ctx, r); err != nil {
		return err
	}
	conn := l.connForHello(r)
	if conn == nil {
		return errLost
	}
	switch err = l.greet(ctx, conn); {
	case errors.Is(err, errIsTwin):
		l.spawn(func() { _ = conn.Close() })
	case errors.Is(err, ErrRefused):
		l.hangUp(id)
	}
	return err
}

// connForHello prefers the connection of the last hello, since a newer one may be a twin's.
func (l *Links) connForHello(r *remote) network.Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	if conn := r.greetedOn; conn != nil && !conn.IsClosed() && isDirect(conn) {
		return conn
	}
	if conns := l.swarm.ConnsToPeer(r.id); len(conns) > 0 {
		return conns[len(conns)-1]
	}
	return nil
}

func (l *Links) greet(ctx context.Context, conn network.Conn) error {
	answer, err := exchangeHello(ctx, conn, l.greeter.Hello())
	if answer.GetRefusal() != "" {
		l.greeter.Refused(conn.RemotePeer(), answer)
	}
	if err != nil {
		return l.explainHello(conn, err)
	}
	if l.findTwin(conn, answer.Heartbeat) != nil {
		return errIsTwin
	}
	if err := l.greeter.Accept(conn.RemotePeer(), answer); err != nil {
		return fmt.Errorf("%w by this node: %w", ErrRefused, err)
	}
	return l.admit(conn, answer.GetHeartbeat().GetStart(), true)
}

// exchangeHello returns a refusal both as the answer and as an error.
func exchangeHello(ctx context.Context, conn network.Conn, hello *protocol.Hello) (*protocol.Hello, error) {
	ctx, cancel := context.WithTimeout(ctx, helloTimeout)
	defer cancel()
	s, err := conn.NewStream(ctx)
	if err != nil {
		return nil, explainStream(ctx, err)
	}
	defer func() { _ = s.Close() }()
	defer interruptOn(ctx, s)()
	if err := s.SetProtocol(protocol.HelloID); err != nil {
		return nil, err
	}
	negotiated := multistream.NewMSSelect(s, protocol.HelloID)
	answer := new(protocol.Hello)
	_, err = protocol.WriteFrame(negotiated, hello, protocol.MaxHello)
	if err == nil {
		_, err = protocol.ReadFrame(bufio.NewReader(negotiated), answer, protocol.MaxHelloAnswer)
	}
	switch {
	case errors.Is(err, multistream.ErrNotSupported[string]{}):
		return nil, fmt.Errorf("%w: it does not speak %s, so it is not a Triplemesh node of a compatible version",
			ErrRefused, protocol.HelloID)
	case err != nil:
		return nil, explainStream(ctx, err)
	case answer.Refusal != "" && answer.Twin != nil:
		return answer, fmt.Errorf("%w: %w", ErrRefused, TwinError(answer.Twin))
	case answer.Refusal != "":
		return answer, fmt.Errorf("%w: %s", ErrRefused, answer.Refusal)
	}
	return answer, nil
}

func (l *Links) serveHello(s network.Stream) {
	defer l.enterLobby(s)()
	defer func() { _ = s.Close() }()
	if l.awaitStart(l.ctx) != nil {
		return
	}
	_ = s.SetDeadline(time.Now().Add(helloTimeout))
	conn, hello := s.Conn(), new(protocol.Hello)
	if _, err := protocol.ReadFrame(bufio.NewReader(s), hello, protocol.MaxHello); err != nil {
		l.log.Debug("unreadable hello", "peer", conn.RemotePeer(), "cause", err)
		_ = s.Reset()
		return
	}
	var answer *protocol.Hello
	if running := l.findTwin(conn, hello.Heartbeat); running != nil {
		answer = l.refuseTwin(running)
	} else {
		answer = l.greeter.Answer(conn.RemotePeer(), hello)
	}
	if answer.Refusal == "" && hello.Heartbeat != nil && l.admit(conn, hello.Heartbeat.Start, false) != nil {
		return
	}
	if _, err := protocol.WriteFrame(s, answer, protocol.MaxHelloAnswer); err != nil {
		l.log.Debug("hello not answered", "peer", conn.RemotePeer(), "cause", err)
	}
	if answer.Refusal != "" {
		// Hanging up before the peer closes the stream could lose the refusal.
		_, _ = io.CopyN(io.Discard, s, 1)
		if answer.Twin != nil || hello.Heartbeat == nil {
			// The other connections may be those of a run that is rightly admitted.
			l.spawn(func() { _ = conn.Close() })
		} else {
			l.hangUp(conn.RemotePeer())
		}
	}
}
