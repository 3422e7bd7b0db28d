package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/net/level"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe/batch"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var twoStepChain = source.Interest{Query: `SELECT ?a { ?a :p ?b . ?b :q ?c }`, Match: source.MatchChain}

func playAtLevelOne(t *testing.T, script func(s scene)) {
	t.Helper()
	s := newScene(1, 1000)
	s.Speaks = level.Range{Lowest: level.First, Highest: level.First}
	if err := s.play(3, script); err != nil {
		t.Fatal(err)
	}
}

// upgrade leaves the swarm with the shortest history.
func (s scene) upgrade() {
	for _, n := range s.Nodes {
		n.Crash()
		n.Speaks = level.Spoken
		n.Start()
	}
	s.await(func() bool { return s.Nodes[0].Member.Shards.Frontier() != 0 }, func() string { return "the level has not risen" })
	s.check(s.Settle(patience))
}

// filler makes a write too large to list its keys.
func filler() []rdf.Quad {
	var all []rdf.Quad
	for i := range 12 {
		all = append(all, rdf.Quad{S: "<x:filler>", P: "<x:is>", O: rdf.Literal(fmt.Sprint(i, strings.Repeat("x", 200<<10)))})
	}
	return all
}

func TestNotificationsCarryTheirCommit(t *testing.T) {
	play(t, 3, func(s scene) {
		before := s.commitAt(s.any(), quads("old p b", "b q c"), nil)
		initial := twoStepChain
		initial.Initial = true
		single, chain := s.listen(s.any(), "", pattern("_ p _")), s.listen(s.any(), "", initial)
		event := s.listen(s.any(), "", source.Interest{Query: `SELECT ?a { ?a :p ?b }`})
		var commits [5]source.CommitID
		putting := func(i int, more ...rdf.Quad) func() {
			return func() { commits[i] = s.commitAt(s.Nodes[0], append(quads(fmt.Sprint("a", i, " p b")), more...), nil) }
		}
		s.slowDown(s.Nodes[0])
		s.together(putting(0), putting(1), putting(2), putting(3))
		s.want(commits[3] == commits[1]+2, "the commits %v did not share a write", commits)
		putting(4, filler()...)()
		removal := s.commitAt(s.any(), nil, quads("a0 p b"))

		single.hears("+ (a0 p b)", "+ (a1 p b)", "+ (a2 p b)", "+ (a3 p b)", "+ (a4 p b)", "- (a0 p b)")
		single.heardFrom(append(commits[:], removal)...)
		event.hears("+ a=a0", "+ a=a1", "+ a=a2", "+ a=a3", "+ a=a4")
		event.heardFrom(commits[:]...)
		chain.hears("+ a=old", "+ a=a0", "+ a=a1", "+ a=a2", "+ a=a3", "+ a=a4", "- a=a0")
		start := chain.commits[0]
		s.want(before <= start && start < commits[0], "the initial solution is of %v, which is not between %v and %v", start, before, commits[0])
		chain.heardFrom(slices.Concat([]source.CommitID{start}, commits[:], []source.CommitID{removal})...)
	})
}

func TestWritesOfOneQuadAtOnceGiveOneNotification(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.any(), "", pattern("_ p _"))
		for _, more := range [][]rdf.Quad{nil, filler()} {
			for _, change := range [][2][]rdf.Quad{{quads("a p b"), nil}, {nil, quads("a p b")}} {
				at := func(i int, more []rdf.Quad) func() {
					return func() { s.commitAt(s.Nodes[i], slices.Concat(change[0], more), change[1]) }
				}
				s.together(at(0, more), at(1, more), at(2, nil))
			}
		}
		s.put("end p b")
		l.hears("+ (a p b)", "- (a p b)", "+ (a p b)", "- (a p b)", "+ (end p b)")
	})
}

func TestALaterWriteDoesNotOvertakeTheNotificationOfAnEarlier(t *testing.T) {
	for name, more := range map[string][]rdf.Quad{"small": nil, "large": filler()} {
		for _, crashes := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", crash ", crashes), func(t *testing.T) {
				play(t, 4, func(s scene) {
					l := s.listen(s.Nodes[0], "quads", pattern("_ p _"))
					// The writer must be a node that sends its letters to another.
					var writer *world.Node
					s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
						if len(req.GetMail().GetPost().GetDeliveries()) > 0 && from != s.Nodes[0] {
							writer = from
						}
						return nil
					}
					for i, n := range s.Nodes {
						s.commitAt(n, quads(fmt.Sprint("probe p n", i)), nil)
						l.hears(fmt.Sprintf("+ (probe p n%d)", i))
					}
					isHeld := false
					s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
						if from == writer && !isHeld && req.GetMail().GetPost() != nil {
							isHeld = true
							from.Process.Sleep(3 * time.Second)
						}
						return nil
					}
					s.Script.Go(func() { _ = publish(writer, append(quads("a p b"), more...)) })
					s.await(func() bool { return isHeld }, func() string { return "no letter was posted" })
					if crashes {
						writer.Crash()
					}
					s.commitAt(s.Nodes[0], nil, quads("a p b"))
					l.hears("+ (a p b)", "- (a p b)")
				})
			})
		}
	}
}

func (s scene) infer(n *world.Node, puts, deletes []rdf.Quad) {
	s.check(n.Do(func(ctx context.Context, m *swarm.Member) error {
		w := m.Graph("").WriteInferred()
		defer w.Abort()
		return errors.Join(w.Put(ctx, puts), w.Delete(ctx, deletes), w.Commit(ctx, nil))
	}))
}

func TestATripleThatIsAssertedAndInferredAtOnceComesAndGoesOnce(t *testing.T) {
	play(t, 3, func(s scene) {
		interest := pattern("_ p _")
		interest.Inferred = true
		single := s.listen(s.any(), "", interest)
		interest.Match = source.MatchChain
		chain := s.listen(s.any(), "", interest)
		for range 10 {
			for _, change := range [][2][]rdf.Quad{{quads("a p b"), nil}, {nil, quads("a p b")}} {
				s.together(func() { s.commitAt(s.Nodes[0], change[0], change[1]) }, func() { s.infer(s.Nodes[1], change[0], change[1]) })
			}
		}
		s.put("end p b")
		want := append(slices.Repeat([]string{"+ (a p b)", "- (a p b)"}, 10), "+ (end p b)")
		single.hears(want...)
		chain.hears(want...)
		chain.heardFrom(single.commits...)
	})
}

// withoutTouches runs some writes whose chains are not told, as if their nodes were slow. Only the mailbox's owner needs no call.
func (s scene) withoutTouches(pause time.Duration, writes ...[2][]rdf.Quad) {
	var others []*world.Node
	s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
		if req.GetMail().GetTouch() != nil {
			others = append(others, from)
		}
		return nil
	}
	for _, n := range s.Nodes {
		s.commitAt(n, quads("probe p nothing"), nil)
	}
	held, finished := 0, 0
	s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
		if req.GetMail().GetTouch() != nil && held < len(writes) {
			held++
			from.Process.Sleep(pause)
		}
		return nil
	}
	for i, w := range writes {
		s.Script.Go(func() { s.commitAt(others[0], w[0], w[1]); finished++ })
		s.await(func() bool { return held > i }, func() string { return "a write told no chain" })
	}
	// The frontier moves on meanwhile, and the horizon with it.
	for finished < len(writes) {
		s.commitAt(others[1], quads("time passes by"), nil)
		s.Script.Sleep(pause / 20)
	}
}

func TestAChainThatIsToldLateHearsEachCommitWholeAndInOrder(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.any(), "", twoStepChain)
		s.withoutTouches(5*time.Second,
			[2][]rdf.Quad{quads("a p b", "b q c"), nil},
			[2][]rdf.Quad{quads("d p e"), quads("b q c")},
			// Half of this would make a solution.
			[2][]rdf.Quad{quads("e q f"), quads("d p e")},
			[2][]rdf.Quad{quads("b q c"), nil})
		s.put("end p b")
		l.hears("+ a=a", "- a=a", "+ a=a", "+ a=end")
		s.want(slices.IsSorted(l.commits) && len(slices.Compact(l.commits)) == 4, "the commits came as %v", l.commits)
	})
}

func TestAChainTakesInACommitThatDoesNotFitInMemory(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.any(), "", twoStepChain)
		var large []rdf.Quad
		var want []string
		for i := range 10 {
			long := rdf.Literal(fmt.Sprint(i, strings.Repeat("x", 1<<20)))
			large = append(large, quads(fmt.Sprintf("a%d p b%[1]d", i))[0], rdf.Quad{S: rdf.IRI(fmt.Sprint("x:b", i)), P: "<x:q>", O: long})
			want = append(want, fmt.Sprint("+ a=a", i))
		}
		s.withoutTouches(10*time.Second,
			[2][]rdf.Quad{quads("first p b", "b q c"), nil}, [2][]rdf.Quad{large, nil}, [2][]rdf.Quad{nil, quads("a0 p b0")})
		s.await(func() bool { return len(l.heard) >= 12 }, func() string { return fmt.Sprint(l.heard) })
		slices.Sort(l.heard[1:11])
		l.hears(slices.Concat([]string{"+ a=first"}, want, []string{"- a=a0"})...)
		s.want(slices.IsSorted(l.commits) && len(slices.Compact(l.commits)) == 3, "the commits came as %v", l.commits)
	})
}

func TestAWriteWaitsAtOneOwnerForAChainThatIsSlow(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.Nodes[0], "", twoStepChain)
		asked := map[*world.Node]int{}
		var slowUntil time.Duration
		s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
			if req.GetMail().GetTouch() != nil {
				asked[to]++
			}
			if isReadOf(req, history.ChangesProgram) && s.Elapsed() < slowUntil {
				from.Process.Sleep(slowUntil - s.Elapsed())
			}
			return nil
		}
		for i, n := range s.Nodes {
			slowUntil = s.Elapsed() + 3*batch.Patience/2
			s.commitAt(n, quads(fmt.Sprint("a", i, " p b"), "b q c"), nil)
			l.hears(fmt.Sprint("+ a=a", i))
		}
		// The owner makes no call for its own write, and the others ask twice each.
		s.want(len(asked) == 1 && slices.Max(slices.Collect(maps.Values(asked))) >= 4, "the nodes were asked %v times", slices.Collect(maps.Values(asked)))
	})
}

func TestSubscriptionsOfLevelOneGoOnWithCommits(t *testing.T) {
	playAtLevelOne(t, func(s scene) {
		chain, single := s.listen(s.any(), "chain", twoStepChain), s.listen(s.any(), "quads", pattern("_ p _"))
		s.put("a p b", "b q c")
		chain.hears("+ a=a")
		single.hears("+ (a p b)")
		s.upgrade()
		id := s.commitAt(s.any(), quads("d p b"), quads("a p b"))
		chain, single = s.listen(s.any(), "chain", twoStepChain), s.listen(s.any(), "quads", pattern("_ p _"))
		chain.hears("+ a=a", "- a=a", "+ a=d")
		chain.heardFrom(0, id, id)
		single.hears("+ (a p b)", "+ (d p b)", "- (a p b)")
		single.heardFrom(0, id, id)
	})
}

func TestAChainOutlastsTheHistory(t *testing.T) {
	playAtLevelOne(t, func(s scene) {
		s.upgrade()
		l := s.listen(s.any(), "", twoStepChain)
		s.put("a p b", "b q c", "stray p x")
		s.delete("stray p x")
		l.hears("+ a=a")

		// After a quiet time it still tells commits apart.
		for range 20 {
			s.put("time passes by")
			s.Script.Sleep(10 * time.Second)
		}
		s.withoutTouches(5*time.Second, [2][]rdf.Quad{quads("brief p b"), nil}, [2][]rdf.Quad{nil, quads("brief p b")})
		l.hears("+ a=brief", "- a=brief")

		// Commits that it is told of too late come as their sum, and it hears so.
		s.withoutTouches(4*time.Minute, [2][]rdf.Quad{quads("brief p b", "d p b"), nil}, [2][]rdf.Quad{nil, quads("brief p b", "a p b")})
		s.put("end p b")
		l.hearsOfLoss("longer than the history lasts")
		l.hears("- a=a", "+ a=d", "+ a=end")
	})
}
