// Package rpc carries the shard layer's calls between nodes.
package rpc

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/net/link"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// callTimeout is how long a live peer may take over a call.
	callTimeout = 2 * time.Minute
	// maxDecoded bounds the peer IDs that are kept decoded.
	maxDecoded = 1024
)

var (
	errTimeout    = fmt.Errorf("no reply within %v, though the peer is alive", callTimeout)
	errNotServing = errors.New("it is not serving calls yet")
	errNoResponse = errors.New("its handler gave no response")
)

// Handler serves a call. It runs concurrently with others, must not change the
// request, and must return soon after ctx ends, which it does when the caller
// gives up, the link is lost or the node closes.
type Handler = func(ctx context.Context, from string, request *protocol.Request) *protocol.Response

// Stats counts calls to and from other nodes since the start.
type Stats struct {
	// Calls were made by this node; Failed is those of them that returned an error.
	Calls, Failed uint64
	Served        uint64
	// The bytes are those of requests and replies, in both roles.
	BytesSent, BytesReceived uint64
}

// Endpoint makes and serves calls. It is safe for concurrent use.
type Endpoint struct {
	self   string
	caller *link.Caller
	// router carries the CAN's calls. One that is passed on keeps a stream busy at every hop, so they have their own.
	router  *link.Caller
	handler atomic.Pointer[Handler]
	intake  intake

	mu      sync.Mutex
	decoded map[string]peer.ID

	calls, failed, served    atomic.Uint64
	replyBytes, requestBytes atomic.Uint64
}

// New returns an Endpoint that lasts until links is closed.
func New(links *link.Links) *Endpoint {
	e := &Endpoint{self: links.ID().String(), caller: links.NewCaller(protocol.CallID, protocol.MaxCall), intake: newIntake()}
	e.router = links.NewCaller(protocol.CANID, protocol.MaxCall)
	links.Host().SetStreamHandler(protocol.CallID, e.serveStream)
	links.Host().SetStreamHandler(protocol.CANID, e.serveStream)
	return e
}

// Serve sets the handler. While there is none, callers get an error at once.
// Replacing a handler does not wait for the calls that it is serving.
func (e *Endpoint) Serve(handler Handler) { e.handler.Store(&handler) }

// Stats returns the counters.
func (e *Endpoint) Stats() Stats {
	sent, received := e.caller.Bytes()
	routedOut, routedIn := e.router.Bytes()
	return Stats{
		Calls: e.calls.Load(), Failed: e.failed.Load(), Served: e.served.Load(),
		BytesSent: sent + routedOut + e.replyBytes.Load(), BytesReceived: received + routedIn + e.requestBytes.Load(),
	}
}

// Call sends a request to a peer, which may get it twice. The request is only
// read. A call to this node goes straight to the handler, with nothing copied.
// A response's own Error field is left for the caller to look at.
func (e *Endpoint) Call(ctx context.Context, to string, request *protocol.Request) (*protocol.Response, error) {
	var response *protocol.Response
	var err error
	if to == e.self {
		response, err = e.handle(ctx, to, request)
	} else {
		e.calls.Add(1)
		response, err = e.callRemote(ctx, to, request)
		if err != nil {
			e.failed.Add(1)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("peer %s: %w", to, err)
	}
	return response, nil
}

func (e *Endpoint) callRemote(ctx context.Context, to string, request *protocol.Request) (*protocol.Response, error) {
	id, err := e.decode(to)
	if err != nil {
		return nil, errors.New("that is not a peer ID")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, callTimeout, errTimeout)
	defer cancel()
	caller := e.caller
	if request.GetRoute() != nil {
		caller = e.router
	}
	var reply protocol.Reply
	if err := caller.Exchange(ctx, id, request, &reply); err != nil {
		return nil, err
	}
	if reply.Failure != "" {
		return nil, errors.New(reply.Failure)
	}
	if reply.Response == nil {
		return nil, errNoResponse
	}
	return reply.Response, nil
}

// decode is peer.Decode, which takes about as long as encrypting a small call.
func (e *Endpoint) decode(text string) (id peer.ID, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	id = e.decoded[text]
	if id != "" {
		return id, nil
	}
	if e.decoded == nil || len(e.decoded) >= maxDecoded {
		e.decoded = map[string]peer.ID{}
	}
	id, err = peer.Decode(text)
	if err == nil {
		e.decoded[text] = id
	}
	return id, err
}

func (e *Endpoint) handle(ctx context.Context, from string, request *protocol.Request) (*protocol.Response, error) {
	handler := e.handler.Load()
	if handler == nil || *handler == nil {
		return nil, errNotServing
	}
	if response := (*handler)(ctx, from, request); response != nil {
		return response, nil
	}
	return nil, errNoResponse
}

// serveStream answers a stream's requests in turn.
func (e *Endpoint) serveStream(s network.Stream) {
	defer func() { _ = s.Reset() }()
	reader, from := bufio.NewReader(s), s.Conn().RemotePeer().String()
	w := newWatcher(reader)
	defer w.cancel()
	for w.ctx.Err() == nil {
		request := new(protocol.Request)
		n, release, err := e.intake.read(s, reader, request)
		if err != nil {
			return
		}
		e.requestBytes.Add(uint64(n))
		w.begin()
		reply := e.answer(w.ctx, from, request)
		w.end()
		release()
		if e.send(s, reply) != nil {
			return
		}
		w.awaitReader()
	}
}

func (e *Endpoint) answer(ctx context.Context, from string, request *protocol.Request) *protocol.Reply {
	e.served.Add(1)
	response, err := e.handle(ctx, from, request)
	if err != nil {
		return &protocol.Reply{Failure: err.Error()}
	}
	return &protocol.Reply{Response: response}
}

func (e *Endpoint) send(s network.Stream, reply *protocol.Reply) error {
	n, err := protocol.WriteFrame(s, reply, protocol.MaxCall)
	if errors.Is(err, protocol.ErrBadFrame) {
		n, err = protocol.WriteFrame(s, &protocol.Reply{Failure: "it could not send its reply: " + err.Error()}, protocol.MaxCall)
	}
	e.replyBytes.Add(uint64(n))
	return err
}
