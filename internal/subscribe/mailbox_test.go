package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

func acknowledge(n *world.Node, name string, seq uint64) error {
	return notifier(n, func(ctx context.Context, n source.Notifier) error { return n.Acknowledge(ctx, name, seq) })
}

func unsubscribe(n *world.Node, name string) error {
	return notifier(n, func(ctx context.Context, n source.Notifier) error { return n.Unsubscribe(ctx, name) })
}

func TestNamedSubscriptionResumesElsewhereWithTheSameNumbers(t *testing.T) {
	play(t, 3, func(s scene) {
		first := s.listen(s.Nodes[0], "n", pattern("_ p _"))
		s.put("a p o", "b p o", "c p o")
		first.hears("+ (a p o)", "+ (b p o)", "+ (c p o)")
		s.check(acknowledge(s.Nodes[0], "n", 1))
		s.Nodes[0].Crash()
		s.check(write(s.Nodes[1], quads("d p o"), nil))
		s.want(s.list(s.Nodes[1])[0].Unacknowledged == 3, "the list is %+v", s.list(s.Nodes[1]))

		second := s.listen(s.Nodes[1], "n", pattern("_ p _"))
		second.hears("+ (b p o)", "+ (c p o)", "+ (d p o)")
		s.want(second.seq == 4, "the last number is %d", second.seq)
		s.want(errors.Is(acknowledge(s.Nodes[2], "n", 5), source.ErrSubscription), "a number to come was acknowledged")
		err := notifier(s.Nodes[2], func(ctx context.Context, n source.Notifier) error {
			_, err := n.Subscribe(ctx, "n", pattern("_ q _"))
			return err
		})
		s.want(errors.Is(err, source.ErrSubscription), "another pattern under the name gave %v", err)

		third := s.listen(s.Nodes[2], "n", pattern("_ p _"))
		second.endsWith("taken over")
		s.check(unsubscribe(s.Nodes[1], "n"))
		third.endsWith("removed")
		s.want(errors.Is(unsubscribe(s.Nodes[1], "n"), source.ErrNoSubscription), "it was removed twice")
		fresh := s.listen(s.Nodes[1], "n", pattern("_ q _"))
		s.check(write(s.Nodes[2], quads("e p o", "e q o"), nil))
		fresh.hears("+ (e q o)")
		s.want(fresh.seq == 1, "a new subscription starts at %d", fresh.seq)
	})
}

func TestMailboxMakesUpForAllGossip(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.Nodes[0], "", pattern("_ p _"))
		s.Faults.HintLoss = 1
		s.put("a p o")
		l.hears("+ (a p o)")
		s.put("b p o")
		s.Faults.HintLoss = 0
		s.put("c p o")
		l.hears("+ (b p o)", "+ (c p o)")
	})
}

// stored counts the live entries that start with a prefix, by their third byte.
func (s scene) stored(n *world.Node, prefix string) map[byte]int {
	kinds := map[byte]int{}
	s.check(n.Do(func(ctx context.Context, m *swarm.Member) error {
		return m.Shards.NewSession().Entries(ctx, region.Spans{region.Prefix([]byte(prefix))}, func(e store.Entry) bool {
			kinds[e.Key[2]]++
			return true
		})
	}))
	return kinds
}

func TestUnnamedSubscriptionsEndWithTheirNodeAndLeaveNothing(t *testing.T) {
	play(t, 3, func(s scene) {
		chain := source.Interest{Query: twoSteps, Match: source.MatchChain}
		s.listen(s.Nodes[0], "", chain)
		s.listen(s.Nodes[1], "", pattern("_ p _"))
		survivor := s.listen(s.Nodes[2], "", chain)
		s.put("a p b g", "b q c g")
		s.Nodes[0].Crash()
		s.Nodes[1].Crash()
		s.Nodes[1].Start()
		began := s.Elapsed()
		s.await(func() bool { return len(s.list(s.Nodes[2])) == 1 }, func() string { return fmt.Sprint(s.list(s.Nodes[2])) })
		s.want(s.Elapsed()-began < time.Minute, "they lasted for %v", s.Elapsed()-began)
		s.check(write(s.Nodes[1], quads("b q d g"), nil))
		survivor.hears("+g: a=a c=c", "+g: a=a c=d")
		survivor.close()

		left := func() map[byte]int {
			kinds := s.stored(s.Nodes[2], "M")
			delete(kinds, 'r') // the registers
			delete(kinds, 'c') // the receipts
			return kinds
		}
		s.await(func() bool { return len(left()) == 0 }, func() string { return fmt.Sprintf("left in the mail shards: %v", left()) })
		s.want(s.Nodes[2].Member.Shards.Watches.Len() == 0, "watches are left")
	})
}

func TestFullMailboxDropsTheOldestAndSaysSo(t *testing.T) {
	play(t, 1, func(s scene) {
		s.check(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			const letters, room = 50, 10
			mailShard, err := mailbox.Start(ctx, mailbox.Config{Shards: m.Shards, Gossip: m.Hints, Watches: noWatches{}, MaxBytes: room * 1100})
			if err != nil {
				return err
			}
			sub := &protocol.Subscription{Name: "n", Id: 1, Durable: true}
			if _, err := mailShard.Open(ctx, sub); err != nil {
				return err
			}
			stamp := m.Shards.StampAbove(0)
			for i := range uint64(2 * letters) {
				letter := &protocol.Letter{Graph: fmt.Appendf(nil, "%1000d", i/2+1)}
				twice := &protocol.Post{Token: i / 2, Deliveries: []*protocol.Delivery{{Name: "n", Id: 1, Letters: []*protocol.Letter{letter}}}}
				if err := mailShard.Post(ctx, stamp, twice); err != nil {
					return err
				}
			}
			feed, err := mailShard.Open(ctx, sub)
			if err != nil {
				return err
			}
			_, _, err = feed.Next(ctx)
			if missed, ok := errors.AsType[*source.MissedError](err); !ok || missed.Seq != letters-room {
				return errors.Join(errors.New("the first read does not tell of the right loss"), err)
			}
			first, kept, err := feed.Next(ctx)
			if err == nil && (first != letters-room+1 || len(kept) != room || string(kept[0].Graph) != fmt.Sprintf("%1000d", first)) {
				return fmt.Errorf("%d letters are kept, from number %d", len(kept), first)
			}
			return err
		}))
	})
}

func TestSubscriptionsThatDoNotMatchCostAWriteNoCalls(t *testing.T) {
	play(t, 3, func(s scene) {
		// The fewest of several tries leaves out the swarm's own calls.
		cost := func(round int) int {
			fewest := 1 << 30
			for i := range 10 {
				s.Script.Sleep(300 * time.Millisecond)
				before := s.Calls
				s.check(publish(s.Nodes[0], quads(fmt.Sprintf("a p b g%d-%d", round, i))))
				fewest = min(fewest, s.Calls-before)
			}
			return fewest
		}
		without := cost(0)
		for i := range 50 {
			s.listen(s.any(), fmt.Sprint(i), source.Interest{Query: fmt.Sprintf(`SELECT * { GRAPH ?g { ?a :p ?b . ?b :q%d ?c } }`, i)}).close()
		}
		with := cost(1)
		s.want(with <= without, "a write makes %d calls, and %d without subscriptions", with, without)
	})
}

func TestAMailboxsCopiesNeedNoRepair(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.any(), "", pattern("_ p _"))
		s.check(s.Settle(patience))
		before := s.bytesMoved()
		for i := range 5 {
			s.publish(fmt.Sprint("a p b g", i))
			l.hears(fmt.Sprintf("+g%d: (a p b)", i))
		}
		s.Script.Sleep(time.Minute)
		s.want(s.bytesMoved() == before, "%d bytes were copied between holders", s.bytesMoved()-before)
	})
}

func TestALetterOutlivesTheOwnerThatHadNotStoredIt(t *testing.T) {
	// One of the three is the owner.
	for dies := range 3 {
		play(t, 3, func(s scene) {
			reader := s.Nodes[(dies+1)%3]
			l := s.listen(reader, "n", pattern("_ p _"))
			s.Faults.HintLoss = 1
			s.check(write(reader, quads("a p o"), nil))
			s.Nodes[dies].Crash()
			l.hears("+ (a p o)")
		})
	}
}

func TestTheListCountsLettersThatAreNotStoredYet(t *testing.T) {
	play(t, 3, func(s scene) {
		s.listen(s.any(), "n", pattern("_ p _"))
		for i := range uint64(5) {
			s.put(fmt.Sprint("a p o", i), fmt.Sprint("b p o", i))
			s.check(acknowledge(s.any(), "n", i+1))
			list := s.list(s.any())
			s.want(list[0].Unacknowledged == i+1, "after %d writes the list is %+v", i+1, list)
		}
	})
}

func TestAChainSeesItsStepsThatAreNotStoredYet(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.any(), "", source.Interest{Query: twoSteps, Match: source.MatchChain})
		s.put("b q c g")
		var want []string
		for range 10 {
			s.put("a p b g")
			s.put("a p b g")
			s.delete("a p b g")
			s.delete("a p b g")
			want = append(want, "+g: a=a c=c", "-g: a=a c=c")
		}
		s.put("z p b g")
		l.hears(append(want, "+g: a=z c=c")...)
	})
}

// noWatches is for mailboxes whose letters come from no write.
type noWatches struct{}

func (noWatches) Place(context.Context, *protocol.Subscription) error { return nil }
func (noWatches) Withdraw(context.Context, *protocol.Subscription)    {}
