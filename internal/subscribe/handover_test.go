package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/golang/snappy"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/writing"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

// chat publishes events whose notifications show a write that takes effect twice.
type chat struct {
	scene
	listener *listener
	sent     []string
}

func (s scene) newChat() *chat {
	return &chat{scene: s, listener: s.listen(s.Nodes[len(s.Nodes)-1], "", source.Interest{Query: twoSteps, Notify: source.NotifySignal})}
}

// talk has each of the nodes publish some events in a row. None may fail.
func (c *chat) talk(nodes []*world.Node, each int) {
	run.Each(c.Script, len(nodes), len(nodes), func(i int) {
		for range each {
			name := fmt.Sprint("e", len(c.sent))
			c.sent = append(c.sent, "+"+name+":")
			c.check(publish(nodes[i], quads(name+" p b "+name, name+"x p b "+name+"x", "b q c "+name)))
		}
	})
}

func (c *chat) heardEachOnce() {
	c.Script.Sleep(20 * time.Second)
	got, want := slices.Sorted(slices.Values(c.listener.heard)), slices.Sorted(slices.Values(c.sent))
	c.want(slices.Equal(got, want), "heard %q, want %q", got, want)
}

func (s scene) handedOver() (writes int) {
	for _, n := range s.Up() {
		writes += int(n.Member.HandedOver())
	}
	return writes
}

// atHandover calls act as the next write is handed over.
func (s scene) atHandover(act func(guest, host *world.Node, req *protocol.Request) error) {
	s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
		if req.GetHandover().GetSeat() == nil {
			return nil
		}
		s.Intercept = nil
		return act(from, to, req)
	}
}

func TestOverlappingWritesShareTheirCalls(t *testing.T) {
	const each = 40
	play(t, 5, func(s scene) {
		c := s.newChat()
		cost := func() int {
			before := s.Calls
			c.talk(s.Nodes, each)
			return s.Calls - before
		}
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			if req.GetHandover() != nil {
				return errors.New("it does not know this call; it may run an older version")
			}
			return nil
		}
		apart := cost()
		s.want(s.handedOver() == 0, "a host that refuses took %d writes", s.handedOver())
		s.Intercept = nil
		s.Script.Sleep(time.Minute)
		together := cost()
		s.want(together < apart*3/4, "the writes took %d calls together, and %d apart", together, apart)
		c.heardEachOnce()
	})
}

func TestWritesStayWhereHandingOverGainsNothing(t *testing.T) {
	for name, script := range map[string]func(c *chat){
		"a lone writer":       func(c *chat) { c.talk(c.Nodes[1:2], 30) },
		"writers at one node": func(c *chat) { c.talk([]*world.Node{c.Nodes[1], c.Nodes[1], c.Nodes[1]}, 30) },
		"distant nodes": func(c *chat) {
			c.Distance = 10 * time.Millisecond
			c.Script.Sleep(2 * time.Minute)
			c.talk(c.Nodes, 30)
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, 5, func(s scene) {
				script(s.newChat())
				s.want(s.handedOver() == 0, "%d writes were handed over", s.handedOver())
			})
		})
	}
}

func TestHandingOverEndsWithTheOverlap(t *testing.T) {
	play(t, 5, func(s scene) {
		c := s.newChat()
		c.talk(s.Nodes, 30)
		c.talk(s.Nodes[1:2], 15)
		before := s.handedOver()
		c.talk(s.Nodes[1:2], 15)
		s.want(before > 0 && s.handedOver() == before, "%d writes were handed over, and then %d more", before, s.handedOver()-before)
	})
}

func TestAGuestOutlivesItsHostAtAnyMoment(t *testing.T) {
	faults := map[string]func(s scene, guest, host *world.Node){
		"crash":      func(_ scene, _, host *world.Node) { host.Crash() },
		"restart":    func(_ scene, _, host *world.Node) { host.Crash(); host.Start() },
		"partition":  func(s scene, _, host *world.Node) { s.Partition(host) },
		"lost reply": func(s scene, guest, host *world.Node) { s.Cut(host, guest) },
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			for delay := time.Duration(0); delay < 30*time.Millisecond; delay += 3 * time.Millisecond {
				play(t, 4, func(s scene) {
					c, guests, struck := s.newChat(), s.Nodes[1:], false
					c.talk(guests, 12)
					s.atHandover(func(guest, host *world.Node, _ *protocol.Request) error {
						s.Script.Go(func() {
							s.Script.Sleep(delay)
							fault(s, guest, host)
							struck = true
						})
						return nil
					})
					c.talk(guests, 4)
					s.want(struck, "no write was handed over")
					s.Heal()
					c.heardEachOnce()
				})
			}
		})
	}
}

func TestAHandoverThatComesAgainOrLateChangesNothing(t *testing.T) {
	for _, first := range []error{nil, errors.New("it is held up")} {
		for _, delay := range []time.Duration{0, 5 * time.Millisecond, 50 * time.Millisecond, 500 * time.Millisecond, 4 * time.Minute} {
			play(t, 4, func(s scene) {
				c, came := s.newChat(), false
				c.talk(s.Nodes[1:], 12)
				s.atHandover(func(_, host *world.Node, req *protocol.Request) error {
					s.Script.Go(func() {
						s.Script.Sleep(delay)
						s.check(host.Do(func(ctx context.Context, m *swarm.Member) error {
							came = m.Handle(ctx, req).GetHandover() != nil
							return nil
						}))
					})
					return first
				})
				c.talk(s.Nodes[1:], 2)
				s.await(func() bool { return came }, func() string { return "no write was handed over" })
				c.heardEachOnce()
			})
		}
	}
}

func TestAHostRefusesAChunkThatIsNotQuads(t *testing.T) {
	emptyTerms := append([]byte{writing.QuadChunk}, snappy.Encode(nil, []byte{1, 0, 0, 0, 0})...)
	play(t, 1, func(s scene) {
		s.check(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			store := m.Graph("")
			for i, chunk := range [][]byte{nil, []byte("Qnot snappy"), emptyTerms} {
				seat := store.Host(ctx, &protocol.Handover{}).Seat
				if reply := store.Host(ctx, &protocol.Handover{Chunk: chunk, Token: uint64(i), Seat: seat}); reply.Outcome != protocol.HandoverReply_OUTCOME_FAILED {
					return fmt.Errorf("%q gave %v", chunk, reply)
				}
			}
			return nil
		}))
	})
}
