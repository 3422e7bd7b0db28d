package link

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/triplemesh/triplemesh/protocol"
)

// slowReader admits all, but takes in no answer to its own hello until it may.
type slowReader struct {
	guestList
	reading chan<- struct{}
	may     <-chan struct{}
	asked   *atomic.Bool
}

func (g slowReader) Accept(peer.ID, *protocol.Hello) error {
	g.reading <- struct{}{}
	<-g.may
	return nil
}

func (g slowReader) Answer(peer.ID, *protocol.Hello) *protocol.Hello {
	g.asked.Store(true)
	return g.Hello()
}

// halfLinked returns a node that had found a peer down, and the peer, which has answered its hello
// since. The node has not read the answer.
func halfLinked(t *testing.T, cause error, atTCP bool) (node, back *Links, asked *atomic.Bool) {
	t.Helper()
	reading, may := make(chan struct{}, 1), make(chan struct{})
	asked = new(atomic.Bool)
	node, _ = startHelper(t, slowReader{reading: reading, may: may, asked: asked})
	t.Cleanup(func() { close(may) })
	back, at := startHelper(t, guestList{})
	r := node.lock(at.ID)
	node.markDown(r, cause, atTCP)
	r.mu.Unlock()
	node.Keep(at.ID, at.Addrs)
	<-reading
	return node, back, asked
}

func TestAPeerThatIsBackIsWaitedFor(t *testing.T) {
	for cause, atTCP := range map[error]bool{errNotRunning: true, errNoAnswer: false} {
		node, back, _ := halfLinked(t, cause, atTCP)
		// A caller that would wait gets the cause of its own context.
		impatient, cancel := context.WithCancel(t.Context())
		cancel()
		if err := node.Connect(impatient, back.ID()); !errors.Is(err, context.Canceled) {
			t.Errorf("after %q, a call gets: %v", cause, err)
		}
	}
}

func TestAnIntroductionIsKnownAtBothEnds(t *testing.T) {
	node, back, asked := halfLinked(t, errNotRunning, true)
	if err := back.Introduce(t.Context(), node.ID()); err != nil {
		t.Fatal(err)
	}
	if !asked.Load() || !node.isAdmitted(back.ID()) {
		t.Error("the peer has not admitted the node that introduced itself")
	}
}

// A QUIC dial to a killed peer would take seconds to fail.
func TestAnEndedAttemptLeavesTheNextToTCP(t *testing.T) {
	node, _ := startHelper(t, guestList{})
	_, at := startHelper(t, guestList{})
	node.host.Peerstore().AddAddrs(at.ID, at.Addrs, peerstore.PermanentAddrTTL)
	r := node.lock(at.ID)
	r.mu.Unlock()
	r.limitDial(t.Context(), true)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, _ = node.dial(ended, r, false)
	if !r.tcpOnly.Load() {
		t.Error("the attempt under way now dials every address")
	}
}

// laterConn is a connection as if it had been opened some time later, perhaps through a relay.
type laterConn struct {
	network.Conn
	by      time.Duration
	relayed bool
}

func (c laterConn) Stat() network.ConnStats {
	stats := c.Conn.Stat()
	stats.Opened = stats.Opened.Add(c.by)
	return stats
}

func (c laterConn) RemoteMultiaddr() ma.Multiaddr {
	if c.relayed {
		return c.Conn.RemoteMultiaddr().Encapsulate(ma.StringCast("/p2p-circuit"))
	}
	return c.Conn.RemoteMultiaddr()
}

func TestAPeerThatDialsAgainHasGivenUpItsOldConnection(t *testing.T) {
	node, _ := startHelper(t, guestList{})
	_, at := startHelper(t, guestList{})
	node.Keep(at.ID, at.Addrs)
	if err := node.Connect(t.Context(), at.ID); err != nil {
		t.Fatal(err)
	}
	old := node.swarm.ConnsToPeer(at.ID)[0]
	later, relayed := laterConn{Conn: old, by: time.Minute}, laterConn{Conn: old, relayed: true}
	if replaces(laterConn{Conn: old, by: time.Second}, old) || replaces(old, later) || replaces(later, relayed) {
		t.Error("a connection is given up for a dial that crossed it, for an older one, or for a punched hole")
	}
	if !replaces(laterConn{Conn: old, by: time.Minute, relayed: true}, old) {
		t.Error("a direct connection is kept, though the peer has turned to a relay")
	}
	r := node.lock(at.ID)
	sameRun := r.start
	r.mu.Unlock()
	if err := node.admit(later, sameRun, false); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the old connection is closed", old.IsClosed)
}

func TestAPursuedPeerIsRedialledWithoutAGrowingPause(t *testing.T) {
	node, _ := startHelper(t, guestList{})
	for pursued, want := range map[bool]time.Duration{false: maxBackoff, true: minBackoff} {
		gone, _ := newHelper(t)
		if pursued {
			node.Pursue(gone.ID())
		}
		for range 8 {
			if err := node.Connect(t.Context(), gone.ID()); !errors.Is(err, ErrNoAddress) {
				t.Fatal(err)
			}
		}
		r := node.lock(gone.ID())
		if r.backoff != want {
			t.Errorf("pursued is %v, and the pause is %v", pursued, r.backoff)
		}
		r.mu.Unlock()
	}
}
