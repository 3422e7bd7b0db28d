// Package rpc carries the shard layer's calls between nodes.
package rpc

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/internal/link"
	"github.com/triplemesh/triplemesh/protocol"
)

// callTimeout is how long a live peer may take over a call.
const callTimeout = 2 * time.Minute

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
		if response, err = e.callRemote(ctx, to, request); err != nil {
			e.failed.Add(1)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("peer %s: %w", to, err)
	}
	return response, nil
}

func (e *Endpoint) callRemote(ctx context.Context, to string, request *protocol.Request) (*protocol.Response, error) {
	id, err := peer.Decode(to)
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

// serveStream answers a stream's requests in turn. A second goroutine goes on
// reading meanwhile, since that is the only way to see the caller's reset.
func (e *Endpoint) serveStream(s network.Stream) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	type admitted struct {
		*protocol.Request
		release func()
	}
	requests := make(chan admitted, 1)
	var unanswered atomic.Bool
	go func() {
		defer close(requests)
		defer cancel()
		for reader := bufio.NewReader(s); ; {
			request := new(protocol.Request)
			n, release, err := e.intake.read(s, reader, request)
			if err != nil {
				return
			}
			e.requestBytes.Add(uint64(n))
			if unanswered.Swap(true) {
				release()
				return // the caller did not wait for its reply
			}
			requests <- admitted{request, release}
		}
	}()
	from := s.Conn().RemotePeer().String()
	for request := range requests {
		reply := e.answer(ctx, from, request.Request)
		request.release()
		unanswered.Store(false)
		if err := e.send(s, reply); err != nil {
			_ = s.Reset()
		}
	}
	_ = s.Reset()
}

func (e *Endpoint) answer(ctx context.Context, from string, request *protocol.Request) *protocol.Reply {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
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
