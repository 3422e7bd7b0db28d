package link

import (
	"bufio"
	"context"
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/triplemesh/triplemesh/protocol"
)

const echoID = "/test/echo"

func serveEcho(s network.Stream) {
	defer func() { _ = s.Close() }()
	message := new(protocol.Hello)
	if _, err := protocol.ReadFrame(bufio.NewReader(s), message, protocol.MaxHello); err == nil {
		_, _ = protocol.WriteFrame(s, message, protocol.MaxHello)
	}
}

// waysToAPeer are the calls that a protocol can make as soon as it is set up.
var waysToAPeer = map[string]func(context.Context, *Links, peer.ID) error{
	"Connect":   func(ctx context.Context, l *Links, id peer.ID) error { return l.Connect(ctx, id) },
	"Greet":     func(ctx context.Context, l *Links, id peer.ID) error { return l.Greet(ctx, id) },
	"Introduce": func(ctx context.Context, l *Links, id peer.ID) error { return l.Introduce(ctx, id) },
	"Exchange": func(ctx context.Context, l *Links, id peer.ID) error {
		return l.NewCaller(echoID, protocol.MaxHello).Exchange(ctx, id, new(protocol.Hello), new(protocol.Hello))
	},
	"NewStream": func(ctx context.Context, l *Links, id peer.ID) error {
		_, err := l.Host().NewStream(ctx, id, echoID)
		return err
	},
}

// joining returns a node that has not started, with a connection to a member such as Inquire can leave.
func joining(t *testing.T) (node, member *Links) {
	t.Helper()
	member, at := startHelper(t, guestList{})
	member.Host().SetStreamHandler(echoID, serveEcho)
	node, _ = newHelper(t)
	if err := node.host.Connect(t.Context(), at); err != nil {
		t.Fatal(err)
	}
	return node, member
}

// leaveTime lets whatever has been set off reach a peer on loopback.
func leaveTime() { time.Sleep(100 * time.Millisecond) }

func TestACallBeforeStartWaitsForIt(t *testing.T) {
	givenUp := errors.New("the caller gave up")
	endings := []struct {
		name string
		end  func(*Links, context.CancelCauseFunc)
		want error
	}{
		{"start", func(l *Links, _ context.CancelCauseFunc) { l.Start(guestList{}) }, nil},
		{"close", func(l *Links, _ context.CancelCauseFunc) { _ = l.Close() }, ErrClosed},
		{"cancel", func(_ *Links, cancel context.CancelCauseFunc) { cancel(givenUp) }, givenUp},
	}
	for name, call := range waysToAPeer {
		for _, ending := range endings {
			t.Run(name+"/"+ending.name, func(t *testing.T) {
				t.Parallel()
				node, member := joining(t)
				ctx, cancel := context.WithCancelCause(t.Context())
				defer cancel(nil)
				outcome := make(chan error, 1)
				go func() { outcome <- call(ctx, node, member.ID()) }()
				leaveTime()
				if len(outcome) > 0 {
					t.Fatalf("it did not wait: %v", <-outcome)
				}
				ending.end(node, cancel)
				if err := <-outcome; !errors.Is(err, ending.want) {
					t.Errorf("got %v, want %v", err, ending.want)
				}
			})
		}
	}
}

func TestAHelloDuringStartWaitsForIt(t *testing.T) {
	node, member := joining(t)
	node.greeter = guestList{}
	node.host.SetStreamHandler(protocol.HelloID, node.owned(node.serveHello))
	eventually(t, "the member has the connection", func() bool { return member.Connected(node.ID()) })
	outcome := make(chan error, 1)
	go func() { outcome <- member.greet(t.Context(), member.swarm.ConnsToPeer(node.ID())[0]) }()
	leaveTime()
	node.Start(guestList{})
	err := <-outcome
	r := node.lock(member.ID())
	defer r.mu.Unlock()
	if err != nil || r.state != Direct {
		t.Errorf("the hello gave %v, and the link's state is %v", err, r.state)
	}
}

func TestAPeerKeptBeforeStartIsLinkedAfterIt(t *testing.T) {
	node, member := joining(t)
	node.Keep(member.ID(), member.host.Addrs())
	leaveTime()
	node.Start(guestList{})
	eventually(t, "it is linked", func() bool { return node.isAdmitted(member.ID()) })
}

func TestAPeerExpelledBeforeStartIsHungUpOn(t *testing.T) {
	node, member := joining(t)
	node.Expel(member.ID())
	eventually(t, "it is hung up on", func() bool { return !node.Connected(member.ID()) })
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}
