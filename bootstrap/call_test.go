package bootstrap

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/protocol"
)

var transports = map[string]string{"tcp": anyTCP, "quic": anyQUIC}

func overBothTransports(t *testing.T, test func(t *testing.T, a, b *Network)) {
	t.Parallel()
	for name, listen := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := found(t, listen)
			b := join(t, a, listen)
			awaitAllLinked(t, a, b)
			test(t, a, b)
		})
	}
}

func requestOf(size int) *protocol.Request {
	entries := make([]byte, size)
	_, _ = rand.Read(entries)
	return &protocol.Request{Parts: []*protocol.Part{{Entries: entries}}}
}

func TestCallsOfEverySize(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		for _, size := range []int{0, 100, 1 << 16, 3 << 20} {
			for _, to := range []string{a.ID(), b.ID()} {
				request := requestOf(size)
				response, err := a.RPC().Call(t.Context(), to, request)
				check(t, err)
				if !bytes.Equal(response.Answers[0].Output, request.Parts[0].Entries) || response.Unsettled[0] != a.ID() {
					t.Fatalf("%d bytes came back changed", size)
				}
			}
		}
		eventually(t, "both sides count the same", func() bool {
			caller, callee := a.RPC().Stats(), b.RPC().Stats()
			return caller.Calls == 4 && callee.Served == 4 && caller.BytesSent > 3<<20 &&
				caller.BytesSent == callee.BytesReceived && caller.BytesReceived == callee.BytesSent
		})
	})
}

func TestCallErrorsNameThePeerAndTheCause(t *testing.T) {
	t.Parallel()
	a := found(t)
	b := join(t, a)
	huge := make([]byte, protocol.MaxCall)
	_, err := a.RPC().Call(t.Context(), b.ID(), &protocol.Request{Parts: []*protocol.Part{{Entries: huge}}})
	wantError(t, err, b.ID(), "over the limit")
	b.RPC().Serve(func(context.Context, string, *protocol.Request) *protocol.Response {
		return &protocol.Response{Answers: []*protocol.Answer{{Output: huge}}}
	})
	wantError(t, call(t, a, b.ID()), b.ID(), "could not send its reply", "over the limit")
	b.RPC().Serve(nil)
	wantError(t, call(t, a, b.ID()), b.ID(), "not serving calls yet")
	wantError(t, call(t, a, "nobody"), "nobody", "not a peer ID")
	wantError(t, call(t, a, found(t).ID()), "no usable address")
	if !a.Members().Alive(b.ID()) {
		t.Error("a member that answered counts as dead")
	}
}

// hang serves calls that last until their context ends.
func hang(n *Network) (began, ended chan struct{}) {
	began, ended = make(chan struct{}, 8), make(chan struct{}, 8)
	n.RPC().Serve(func(ctx context.Context, _ string, _ *protocol.Request) *protocol.Response {
		began <- struct{}{}
		<-ctx.Done()
		ended <- struct{}{}
		return new(protocol.Response)
	})
	return began, ended
}

func TestCancellingACallCancelsItsHandler(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		began, ended := hang(b)
		ctx, cancel := context.WithCancel(t.Context())
		go func() { <-began; cancel() }()
		if _, err := a.RPC().Call(ctx, b.ID(), new(protocol.Request)); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		<-ended
		b.RPC().Serve(echo)
		check(t, call(t, a, b.ID()))
	})
}

func TestCloseEndsCallsAndWaitsForHandlers(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		beganAtA, endedAtA := hang(a)
		beganAtB, _ := hang(b)
		outgoing, incoming := make(chan error), make(chan error)
		go func() { outgoing <- call(t, a, b.ID()) }()
		go func() { incoming <- call(t, b, a.ID()) }()
		<-beganAtA
		<-beganAtB
		check(t, a.Close())
		if len(endedAtA) != 1 {
			t.Error("Close did not wait for the handler")
		}
		wantError(t, <-outgoing, "shutting down")
		wantError(t, <-incoming, a.ID())
	})
}

func TestAStreamServesOnAfterASlowCall(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		b.RPC().Serve(func(ctx context.Context, from string, request *protocol.Request) *protocol.Response {
			time.Sleep(time.Duration(request.Incarnation) * time.Millisecond)
			if ctx.Err() != nil {
				return nil
			}
			return echo(ctx, from, request)
		})
		for _, delay := range []uint64{0, 250, 0, 100, 100, 250, 0} {
			_, err := a.RPC().Call(t.Context(), b.ID(), &protocol.Request{Incarnation: delay})
			check(t, err)
		}
	})
}

func TestSlowHandlerOnALivePeerIsWaitedFor(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		// Without gossip, only pings show that b is alive.
		check(t, errors.Join(a.keeper.stop(), b.keeper.stop()))
		a.gossip.Close()
		b.gossip.Close()
		hang(b)
		ctx, cancel := context.WithTimeout(t.Context(), 2500*time.Millisecond)
		defer cancel()
		if _, err := a.RPC().Call(ctx, b.ID(), new(protocol.Request)); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the call ended with %v, not at its own deadline", err)
		}
	})
}

func TestNestedCallsBeyondThePoolDoNotDeadlock(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		const callers, depth = 80, 3
		var deepest atomic.Int64
		allIn := make(chan struct{})
		for _, n := range []*Network{a, b} {
			n.RPC().Serve(func(ctx context.Context, from string, request *protocol.Request) *protocol.Response {
				if request.Incarnation == depth {
					if deepest.Add(1) == callers {
						close(allIn)
					}
					select {
					case <-allIn:
					case <-ctx.Done():
					}
					return new(protocol.Response)
				}
				response, err := n.RPC().Call(ctx, from, &protocol.Request{Incarnation: request.Incarnation + 1})
				if err != nil {
					return &protocol.Response{Error: err.Error()}
				}
				return response
			})
		}
		var calls sync.WaitGroup
		for range callers {
			calls.Go(func() {
				if response, err := a.RPC().Call(t.Context(), b.ID(), new(protocol.Request)); err != nil || response.Error != "" {
					t.Errorf("got %v, %v", response, err)
				}
			})
		}
		calls.Wait()
	})
}

func TestStaleStreamIsRetried(t *testing.T) {
	overBothTransports(t, func(t *testing.T, a, b *Network) {
		check(t, call(t, a, b.ID()))
		pooled := 0
		for _, conn := range b.links.Host().Network().Conns() {
			for _, s := range conn.GetStreams() {
				if s.Protocol() == protocol.CallID {
					pooled++
					check(t, s.Reset())
				}
			}
		}
		if pooled != 1 {
			t.Fatalf("%d streams were pooled", pooled)
		}
		check(t, call(t, a, b.ID()))
		check(t, a.links.Host().Network().ClosePeer(b.links.ID()))
		check(t, call(t, a, b.ID()))
	})
}

func BenchmarkCall(b *testing.B) {
	for name, listen := range transports {
		for _, size := range []int{100, 20 << 20} {
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				callee := found(b, listen)
				caller, request, to := join(b, callee, listen), requestOf(size), callee.ID()
				callee.RPC().Serve(func(context.Context, string, *protocol.Request) *protocol.Response { return new(protocol.Response) })
				b.SetBytes(int64(size))
				b.ReportAllocs()
				for b.Loop() {
					_, err := caller.RPC().Call(b.Context(), to, request)
					check(b, err)
				}
			})
		}
	}
}

func TestCallsBeyondTheLimitAreRefused(t *testing.T) {
	t.Parallel()
	const callers = 1100
	a := found(t)
	b := join(t, a)
	b.RPC().Serve(func(ctx context.Context, _ string, _ *protocol.Request) *protocol.Response {
		<-ctx.Done()
		return nil
	})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	failures := make(chan error, callers)
	for range callers {
		go func() {
			_, err := a.RPC().Call(ctx, b.ID(), new(protocol.Request))
			failures <- err
		}()
	}
	eventually(t, "every call is served or refused", func() bool { return b.RPC().Stats().Served+uint64(len(failures)) == callers })
	refused := len(failures)
	if refused == 0 {
		t.Fatal("no call was refused")
	}
	for range refused {
		wantError(t, <-failures, "calls to it are under way")
	}
	cancel()
	for range callers - refused {
		wantError(t, <-failures, context.Canceled.Error())
	}
	b.RPC().Serve(echo)
	check(t, call(t, a, b.ID()))
}
