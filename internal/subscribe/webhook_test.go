package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe"
)

// receiver is a webhook that drops repeats by their numbers, and fails the run at a gap.
type receiver struct {
	scene
	// answer, unless nil, is called before the receiver takes a parcel and after.
	answer  func(from *world.Node) error
	heard   []string
	repeats int
	// sizes has that of each post.
	sizes   []int
	last    source.Webhook
	senders []*world.Node
}

// way is one node's way to a receiver.
type way struct {
	*receiver
	from *world.Node
}

func (way) Check(source.Webhook) error { return nil }
func (w way) NewSecret() string        { return fmt.Sprint("made up at ", w.Elapsed()) }

func (w way) Post(_ context.Context, hook source.Webhook, p subscribe.Parcel) error {
	if err := w.ask(); err != nil {
		return err
	}
	w.last, w.sizes = hook, append(w.sizes, len(p.Notifications))
	if !slices.Contains(w.senders, w.from) {
		w.senders = append(w.senders, w.from)
	}
	for _, n := range p.Notifications {
		switch line, next := spell(n), uint64(len(w.heard))+1; {
		case n.Seq == next:
			w.heard = append(w.heard, line)
		case n.Seq > next || w.heard[n.Seq-1] != line:
			w.Fail(fmt.Errorf("the webhook got %q as number %d, after %q", line, n.Seq, w.heard))
		default:
			w.repeats++
		}
	}
	return w.ask()
}

func (w way) ask() error {
	if w.answer == nil {
		return nil
	}
	return w.answer(w.from)
}

// newReceiver restarts some nodes, which may then reach it.
func (s scene) newReceiver(nodes ...*world.Node) *receiver {
	r := &receiver{scene: s}
	for _, n := range nodes {
		n.Crash()
		n.Poster = way{r, n}
		n.Start()
	}
	s.check(s.Settle(patience))
	return r
}

func forward(n *world.Node, name string, interest source.Interest, to source.Webhook) (hook source.Webhook, err error) {
	interest.Prefixes = prefixes
	err = notifier(n, func(ctx context.Context, n source.Notifier) (err error) {
		hook, err = n.Forward(ctx, name, interest, to)
		return err
	})
	return hook, err
}

func (r *receiver) hears(lines ...string) {
	r.await(func() bool { return slices.Equal(r.heard, lines) }, func() string { return fmt.Sprintf("the webhook has %q, want %q", r.heard, lines) })
}

func TestAPostPartsACommitOnlyIfItIsTooLarge(t *testing.T) {
	play(t, 1, func(s scene) {
		r := s.newReceiver(s.Nodes...)
		_, err := forward(s.Nodes[0], "hook", source.Interest{Query: `SELECT ?o { :a :p ?o }`, Match: source.MatchChain}, source.Webhook{URL: "there"})
		s.check(err)
		// The commits pile up behind the first post.
		r.answer = func(*world.Node) error { return errors.New("it is down") }
		total := 0
		// Only the last commit is too large for one post.
		var ends []int
		for _, size := range []int{1, 60, 70, 50, 990, 1200} {
			var lines []string
			for range size {
				total++
				lines = append(lines, fmt.Sprint("a p o", total))
			}
			s.put(lines...)
			ends = append(ends, total)
		}
		r.answer = nil
		s.await(func() bool { return len(r.heard) == total }, func() string { return fmt.Sprint("the posts had ", r.sizes) })
		posted := 0
		for _, size := range r.sizes {
			posted += size
			s.want(size <= 1000 && (slices.Contains(ends, posted) || posted > ends[len(ends)-2]), "the posts had %v notifications", r.sizes)
		}
	})
}

func TestAWebhookThatFailsAndHangsGetsEveryNotificationUnderFaults(t *testing.T) {
	eachSeed(t, func(s *storm) {
		r := s.newReceiver(s.Nodes[1:]...)
		r.answer = func(from *world.Node) error {
			switch s.Rand.IntN(12) {
			case 0:
				from.Process.Sleep(15 * time.Second)
				return errors.New("it has hung")
			case 1, 2:
				return errors.New("it has failed")
			}
			return nil
		}
		_, err := forward(s.Nodes[1], "hook", pattern("_ p _"), source.Webhook{URL: "there"})
		s.check(err)
		tried := 0
		s.repeat(100*time.Millisecond, func() {
			tried++
			_ = write(s.any(), quads(fmt.Sprint("a p o", tried)), nil)
		})
		s.rage()
		s.Nodes[1].Crash()
		s.check(write(s.Nodes[0], quads("a p last"), nil))
		s.await(func() bool { return slices.Contains(r.heard, "+ (a p last)") }, func() string { return fmt.Sprint("the webhook has only ", r.heard) })
		s.Nodes[1].Start()
		var want []string
		for q := range s.storedQuads() {
			want = append(want, fmt.Sprintf("+ (a p %s)", word(q.O)))
		}
		slices.Sort(want)
		s.want(slices.Equal(slices.Sorted(slices.Values(r.heard)), want), "the webhook has %q, want %q", r.heard, want)
		s.counts["notifications"] += len(r.heard)
		s.counts["repeats"] += r.repeats
		s.counts["further senders"] += len(r.senders) - 1
	})
}

func TestTheListShowsAWebhooksLagAndLastError(t *testing.T) {
	play(t, 3, func(s scene) {
		r := s.newReceiver(s.Nodes[2])
		shows := func(lag uint64, trouble string) {
			listed := func() source.Subscription { return s.list(s.Nodes[0])[0] }
			s.await(func() bool {
				l := listed()
				return l.Unacknowledged == lag && strings.Contains(l.Trouble, trouble) && (l.Trouble == "") == (trouble == "")
			}, func() string { return fmt.Sprintf("the list has %+v", listed()) })
		}
		tries := 0
		r.answer = func(*world.Node) error { tries++; return errors.New("it is full") }
		_, err := forward(s.Nodes[2], "hook", twoStepChain, source.Webhook{URL: "there"})
		s.check(err)
		s.put("a p b", "d p b", "b q c")
		shows(2, "it is full")
		s.Script.Sleep(2 * time.Minute)
		s.want(tries > 5 && tries < 15, "it was tried %d times in two minutes", tries)

		s.Nodes[2].Crash()
		shows(2, "no member has been found")
		r.answer = nil
		s.Nodes[2].Start()
		shows(0, "")
		s.want(len(r.heard) == 2, "the webhook has %q", r.heard)
	})
}

func TestAWebhookCanBeChangedAndRemoved(t *testing.T) {
	play(t, 3, func(s scene) {
		r := s.newReceiver(s.Nodes...)
		reader := s.listen(s.Nodes[0], "n", pattern("_ p _"))
		s.put("a p b")
		change := func(n *world.Node, to source.Webhook) source.Webhook {
			hook, err := forward(n, "n", pattern("_ p _"), to)
			s.check(err)
			return hook
		}
		first := change(s.Nodes[0], source.Webhook{URL: "first"})
		reader.endsWith("taken over")
		r.hears("+ (a p b)")

		second := change(s.Nodes[1], source.Webhook{URL: "second"})
		s.put("c p d")
		r.hears("+ (a p b)", "+ (c p d)")
		s.want(first.Secret != "" && second.Secret == first.Secret && r.last == second, "%v became %v, and the post went to %v", first, second, r.last)
		chosen := source.Webhook{URL: "second", Secret: "chosen"}
		s.want(change(s.Nodes[1], chosen) == chosen, "a secret that was given is not used")

		_, err := forward(s.any(), "n", pattern("_ q _"), chosen)
		s.want(errors.Is(err, source.ErrSubscription), "another pattern under the name gave %v", err)
		err = notifier(s.any(), func(ctx context.Context, n source.Notifier) error {
			_, err := n.Subscribe(ctx, "n", pattern("_ p _"))
			return err
		})
		s.want(errors.Is(err, source.ErrSubscription), "a client took the notifications of a webhook: %v", err)

		// A relay that is stuck on a parcel gives it up, and none makes the subscription anew.
		tries := 0
		r.answer = func(*world.Node) error { tries++; return errors.New("it is down") }
		s.put("e p f")
		s.check(unsubscribe(s.any(), "n"))
		s.Script.Sleep(10 * time.Second)
		before := tries
		s.Script.Sleep(2 * time.Minute)
		s.want(tries == before && len(s.list(s.any())) == 0, "after its removal it was tried %d times, and the list is %v", tries-before, s.list(s.any()))
	})
}
