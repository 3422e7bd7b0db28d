package link

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/protocol"
)

const (
	// maxExchanges is the most exchanges under way with one peer. More are refused
	// rather than queued, so that handlers which call each other cannot deadlock.
	maxExchanges = 1024
	// maxIdleStreams is the most streams kept for each peer and protocol.
	maxIdleStreams = 32
)

var errBusy = fmt.Errorf("more than %d calls to it are under way", maxExchanges)

// Caller makes the exchanges of one request-and-response protocol.
type Caller struct {
	links          *Links
	protocol       libp2pprotocol.ID
	limit          int
	sent, received atomic.Uint64
}

type pooledStream struct {
	network.Stream
	reader *bufio.Reader
}

// NewCaller returns a Caller whose frames are at most limit bytes.
func (l *Links) NewCaller(protocolID string, limit int) *Caller {
	return &Caller{links: l, protocol: libp2pprotocol.ID(protocolID), limit: limit}
}

// Bytes returns the totals of the frames sent and received.
func (c *Caller) Bytes() (sent, received uint64) { return c.sent.Load(), c.received.Load() }

// Exchange sends a request and reads the response. It fails as soon as the peer
// is found to be down. The peer may get the request twice.
func (c *Caller) Exchange(ctx context.Context, id peer.ID, request, response proto.Message) error {
	ctx, r, done, err := c.links.watch(ctx, id)
	if err != nil {
		return err
	}
	defer done()
	s, err := c.take(r)
	if err != nil {
		return err
	}
	for retry := false; ; retry = true {
		reused := s != nil
		if !reused {
			s, err = c.open(ctx, r)
		}
		if err == nil {
			err = c.roundTrip(ctx, r, s, request, response)
		}
		if err == nil {
			return nil
		}
		// A pooled stream may be stale, and so may the connection under a new one.
		stale := reused || s == nil || s.Conn().IsClosed()
		if retry || !stale || ctx.Err() != nil || errors.Is(err, protocol.ErrBadFrame) {
			return explainStream(ctx, err)
		}
		s = nil
	}
}

// take returns an idle stream, or nil if there is none.
func (c *Caller) take(r *remote) (*pooledStream, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.watchers) > maxExchanges {
		return nil, errBusy
	}
	for idle := r.idle[c]; len(idle) > 0; {
		s := idle[len(idle)-1]
		idle = idle[:len(idle)-1]
		r.idle[c] = idle
		if !s.Conn().IsClosed() && (r.state != Direct || isDirect(s.Conn())) {
			return s, nil
		}
		c.links.spawn(func() { _ = s.Reset() })
	}
	return nil, nil
}

func (c *Caller) open(ctx context.Context, r *remote) (*pooledStream, error) {
	if err := c.links.connect(ctx, r); err != nil {
		return nil, err
	}
	s, err := c.links.newStream(ctx, r.id, c.protocol)
	if err != nil {
		return nil, err
	}
	return &pooledStream{s, bufio.NewReader(s)}, nil
}

// roundTrip uses a stream, and then pools or resets it.
func (c *Caller) roundTrip(ctx context.Context, r *remote, s *pooledStream, request, response proto.Message) error {
	stop := interruptOn(ctx, s)
	n, err := protocol.WriteFrame(s, request, c.limit)
	c.sent.Add(uint64(n))
	if err == nil {
		n, err = protocol.ReadFrame(s.reader, response, c.limit)
		c.received.Add(uint64(n))
	}
	if untouched := stop(); err != nil || !untouched || !c.keep(r, s) {
		// A reset blocks while the connection's queue is full.
		c.links.spawn(func() { _ = s.Reset() })
	}
	return err
}

func (c *Caller) keep(r *remote, s *pooledStream) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.idle[c]) >= maxIdleStreams {
		return false
	}
	r.idle[c] = append(r.idle[c], s)
	return true
}

// interruptOn fails a stream's reads and writes when ctx ends. stop reports
// whether it came first.
func interruptOn(ctx context.Context, s network.Stream) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = s.SetDeadline(time.Unix(1, 0)) })
}

// explainStream puts a stream's failure in plain words.
func explainStream(ctx context.Context, err error) error {
	var reset *network.StreamError
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, network.ErrResourceLimitExceeded):
		return errors.New("this node has too many streams open")
	case errors.As(err, &reset) && reset.ErrorCode == network.StreamResourceLimitExceeded:
		return errors.New("it has too many streams open")
	case errors.As(err, &reset) && reset.ErrorCode == network.StreamGated:
		return fmt.Errorf("%w: it has not admitted this node", ErrRefused)
	case errors.Is(err, network.ErrReset), errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errLost
	}
	return err
}
