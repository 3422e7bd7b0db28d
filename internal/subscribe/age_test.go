package subscribe_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

const (
	years = 5 * 365 * 24 * time.Hour
	// shortLife stands in for the 7 days of a letter, which would take long to simulate.
	shortLife = 4 * time.Minute
)

// hasten gives a node a second janitor, for which letters and receipts have a short life.
func (s scene) hasten(n *world.Node) (mailShard *mailbox.Service) {
	s.check(n.Do(func(ctx context.Context, m *swarm.Member) (err error) {
		mailShard, err = mailbox.Start(ctx, mailbox.Config{Shards: m.Shards, Gossip: m.Hints, MaxAge: shortLife})
		return err
	}))
	return mailShard
}

func (s scene) setClock(n *world.Node, skew time.Duration) {
	n.Crash()
	n.Skew = skew
	n.Start()
	s.hasten(n)
}

func (s scene) unread() uint64 { return s.list(s.Nodes[0])[0].Unacknowledged }

func (s scene) receipts() int { return s.stored(s.Nodes[0], "M")['c'] }

func TestLettersAndReceiptsAgeOut(t *testing.T) {
	play(t, 3, func(s scene) {
		for _, n := range s.Nodes {
			s.hasten(n)
		}
		s.listen(s.any(), "n", pattern("_ p _")).close()
		s.put("a p o", "b p o")
		s.Script.Sleep(shortLife - 10*time.Second)
		s.want(s.unread() == 2, "%d of 2 letters are left before their time", s.unread())
		s.put("c p o")
		s.await(func() bool { return s.receipts() == 1 }, func() string { return fmt.Sprint(s.receipts(), " receipts are left") })
		l := s.listen(s.any(), "n", pattern("_ p _"))
		l.hearsOfLoss("numbers 1 to 2")
		l.hears("+ (c p o)")
	})
}

// eachJump has one node's clock jump after a letter has come, and go right again after a second one.
func eachJump(t *testing.T, then func(s scene)) {
	// Of three nodes, one owns the mailbox.
	for _, c := range []struct {
		nodes, jumper int
		by            time.Duration
	}{{1, 0, years}, {1, 0, -years}, {3, 0, years}, {3, 1, years}, {3, 2, years}} {
		t.Run(fmt.Sprintf("node %d of %d by %v", c.jumper, c.nodes, c.by), func(t *testing.T) {
			play(t, c.nodes, func(s scene) {
				for _, n := range s.Nodes {
					s.hasten(n)
				}
				s.listen(s.Nodes[0], "n", pattern("_ p _")).close()
				s.put("before p o")
				jumper := s.Nodes[c.jumper]
				s.setClock(jumper, c.by)
				s.Script.Sleep(20 * time.Second)
				s.check(write(jumper, quads("during p o"), nil))
				s.Script.Sleep(20 * time.Second)
				s.setClock(jumper, 0)
				s.Script.Sleep(20 * time.Second)
				then(s)
			})
		})
	}
}

func TestAClockThatJumpsDropsNothingEarly(t *testing.T) {
	eachJump(t, func(s scene) {
		s.put("after p o")
		s.want(s.receipts() == 4, "%d receipts are left of an open and three posts", s.receipts())
		s.listen(s.any(), "n", pattern("_ p _")).hears("+ (before p o)", "+ (during p o)", "+ (after p o)")
	})
}

func TestWhatIsStampedDuringAJumpAgesOutOnTime(t *testing.T) {
	eachJump(t, func(s scene) {
		s.Script.Sleep(shortLife + time.Minute)
		s.want(s.unread() == 0 && s.receipts() == 0, "%d letters and %d receipts are left", s.unread(), s.receipts())
		l := s.listen(s.any(), "n", pattern("_ p _"))
		l.hearsOfLoss("numbers 1 to 2")
		s.put("after p o")
		l.hears("+ (after p o)")
	})
}

func TestOnlyAnOldPostIsTakenForOneWhoseReceiptHasGone(t *testing.T) {
	play(t, 1, func(s scene) {
		n := s.Nodes[0]
		s.listen(n, "n", pattern("_ p _")).close()
		s.setClock(n, years)
		s.put("a p o")
		n.Crash()
		n.Skew = 0
		n.Start()
		mailShard := s.hasten(n)
		s.Script.Sleep(shortLife + time.Minute)
		l := s.listen(n, "n", pattern("_ p _"))
		l.hearsOfLoss("numbers 1 to 1")

		// These come from a writer whose clock was never wrong.
		post := func(stamped time.Time, graph string) {
			letters := []*protocol.Delivery{{Name: "n", Letters: []*protocol.Letter{{Graph: []byte(graph)}}}}
			s.check(n.Do(func(ctx context.Context, _ *swarm.Member) error {
				return mailShard.Post(ctx, uint64(stamped.UnixMicro()), &protocol.Post{Deliveries: letters})
			}))
		}
		now := s.Script.Now()
		post(now, "<x:new>")
		s.Script.Sleep(shortLife / 2)
		post(now, "<x:repeated>")
		post(now.Add(-shortLife), "<x:old>")
		l.hears("+new:")
		l.hearsOfLoss("cannot be told from repeats")
	})
}

func TestAnUnnamedSubscriptionOutlastsAJumpOfItsOwnersClock(t *testing.T) {
	play(t, 3, func(s scene) {
		var listeners []*listener
		for range 8 {
			listeners = append(listeners, s.listen(s.Nodes[0], "", pattern("_ p _")))
		}
		for _, skew := range []time.Duration{years, 0} {
			s.setClock(s.Nodes[1], skew)
			s.Script.Sleep(time.Minute)
		}
		s.put("a p o")
		for _, l := range listeners {
			l.hears("+ (a p o)")
		}
	})
}
