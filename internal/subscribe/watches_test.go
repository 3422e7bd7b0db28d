package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

var errCutOff = errors.New("the test has cut the call off")

func (s scene) shardsOf(space byte) (shards []*protocol.Shard) {
	s.check(s.Up()[0].Do(func(ctx context.Context, m *swarm.Member) error {
		holdings, err := m.Shards.Survey(ctx, keyspace.Keys(space))
		for _, h := range holdings {
			shards = append(shards, h.Shard)
		}
		return err
	}))
	return shards
}

// outsider returns a node that holds nothing, so that all its work takes calls.
func (s scene) outsider() *world.Node {
	n := s.Add()
	n.Role = member.Client
	s.Script.Sleep(10 * time.Second)
	return n
}

// cutOff fails the calls that are about some shards, and those to the owners of mailboxes if the shards hold any.
func (s scene) cutOff(shards []*protocol.Shard) {
	s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
		if req.GetMail() != nil && shard.Space(shards[0]) == keyspace.Mail || slices.ContainsFunc(req.Parts, func(part *protocol.Part) bool {
			return slices.ContainsFunc(shards, func(lost *protocol.Shard) bool { return lost.Id == part.Shard })
		}) {
			return errCutOff
		}
		return nil
	}
}

func TestAWriteNeedsNeitherTheRecordsNorAMailboxThatItDoesNotConcern(t *testing.T) {
	play(t, 3, func(s scene) {
		writer := s.outsider()
		single, chain := s.listen(s.Nodes[0], "", pattern("_ p _")), s.listen(s.Nodes[0], "", twoStepChain)
		s.cutOff(s.shardsOf(keyspace.Records))
		late := s.listen(writer, "", pattern("_ q _"))
		s.commitAt(writer, quads("a p b", "b q c"), nil)
		s.commitAt(writer, append(quads("large p b"), filler()...), nil)
		single.hears("+ (a p b)", "+ (large p b)")
		chain.hears("+ a=a", "+ a=large")
		late.hears("+ (b q c)")

		s.cutOff(s.shardsOf(keyspace.Mail))
		s.commitAt(writer, quads("a other b"), nil)
		s.commitAt(writer, nil, filler())
	})
}

func TestWithAMailboxsHoldersDownOnlyTheWritesThatConcernItFail(t *testing.T) {
	play(t, 6, func(s scene) {
		s.listen(s.Nodes[0], "n", pattern("_ p _")).close()
		up, down := s.Nodes[:3], s.Nodes[3:]
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			if req.GetStage() != nil {
				return errCutOff // this keeps the balancer from moving them back
			}
			return nil
		}
		for _, space := range s.Nodes[0].Member.Shards.Spaces() {
			s.move(space, map[bool][]*world.Node{false: up, true: down}[space == keyspace.Mail]...)
		}
		s.commitAt(up[0], quads("first other b"), nil)
		for _, n := range down {
			n.Crash()
		}
		s.Script.Sleep(10 * time.Second)

		// These would share one write.
		var errs [4]error
		putting := func(i int, line string) func() { return func() { errs[i] = write(up[0], quads(line), nil) } }
		s.slowDown(up[0])
		s.together(putting(0, "a other b"), putting(1, "b other c"), putting(2, "a p b"), putting(3, "c other d"))
		s.want(errors.Join(errs[0], errs[1], errs[3]) == nil && errors.Is(errs[2], fault.ErrUnavailable), "the writes gave %q", errs)
		err := write(up[1], nil, quads("a p b"))
		s.want(errors.Is(err, fault.ErrUnavailable), "a write to a quad whose letter is owed gave %v", err)

		s.Intercept = nil
		for _, n := range down {
			n.Start()
		}
		l := s.listen(up[0], "n", pattern("_ p _"))
		l.hears("+ (a p b)")
		s.check(s.Settle(patience))
		s.delete("a p b")
		l.hears("- (a p b)")
	})
}

func TestASmallPutTakesTwoRoundTripsHoweverSlowTheyAre(t *testing.T) {
	play(t, 3, func(s scene) {
		writer := s.outsider()
		s.listen(s.Nodes[0], "", pattern("_ p _"))
		s.listen(s.Nodes[0], "", twoStepChain)
		s.check(writer.Do(func(ctx context.Context, m *swarm.Member) error {
			_, err := m.Shards.Survey(ctx, keyspace.Keys(keyspace.Log), keyspace.Keys(keyspace.History))
			return err
		}))
		s.Distance = 250 * time.Millisecond
		// The first writes find the other shards, and how far away their holders are.
		var took time.Duration
		for i := range 6 {
			began := s.Elapsed()
			s.commitAt(writer, quads(fmt.Sprint("a other b", i%2)), nil)
			took = s.Elapsed() - began
			s.Script.Sleep(2 * time.Second)
		}
		s.want(took/(2*s.Distance) == 2, "a put took %v, and a round trip %v", took, 2*s.Distance)
	})
}

func TestAWriteMeetsOnlyTheSubscriptionsWhoseRangesHoldItsValue(t *testing.T) {
	play(t, 3, func(s scene) {
		writer := s.outsider()
		var bands []*listener
		for i := range 40 {
			interest := source.Interest{Query: fmt.Sprintf(`SELECT ?s { ?s :in :room ; :celsius ?c FILTER(?c > %d && ?c < %d) }`, 10*i, 10*i+9)}
			if i%2 == 1 {
				interest.Match, interest.Query = source.MatchChain, strings.Replace(interest.Query, ":in :room ;", "", 1)
			}
			bands = append(bands, s.listen(s.Nodes[0], "", interest))
		}
		met := map[uint64]bool{}
		s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
			for _, id := range req.GetWatch().GetIds() {
				met[id] = true
			}
			return nil
		}
		for _, band := range []int{20, 21} {
			name := fmt.Sprint("s", band)
			reading := rdf.Quad{S: rdf.IRI("x:" + name), P: "<x:celsius>", O: rdf.Term(fmt.Sprintf(`"%d5.5"^^<http://www.w3.org/2001/XMLSchema#decimal>`, band))}
			s.commitAt(writer, append(quads(name+" in room"), reading), nil)
			bands[band].hears("+ s=" + name)
		}
		// The first watches the room, which no other did then.
		s.want(len(met) >= 2 && len(met) <= 4, "the writes met %d subscriptions", len(met))
	})
}

func TestARangeInAWatchLosesNoMatch(t *testing.T) {
	const xsd = "http://www.w3.org/2001/XMLSchema#"
	typed := func(text, datatype string) rdf.Term {
		return rdf.Term(fmt.Sprintf(`"%s"^^<%s%s>`, text, xsd, datatype))
	}
	values := []rdf.Term{
		typed("1", "integer"), typed("01", "byte"), typed("0.1", "decimal"), typed("0.1", "float"), typed("1e-1", "double"), typed("-0", "double"),
		typed("INF", "double"), typed("NaN", "float"), typed("16777217", "integer"), typed("16777216", "float"), typed("x", "integer"), typed("true", "boolean"),
		typed("2020-01-01T00:00:00Z", "dateTime"), typed("2020-01-01T01:00:00+01:00", "dateTime"), typed("2020-01-01T05:00:00", "dateTime"), typed("2020-01-01", "date"),
		`""`, `"a"`, `"ab"`, `"ab"@en`, `"b"`, rdf.Literal("a" + strings.Repeat("z", 400)), "<x:ab>",
	}
	filters := []string{`?v < 0.5 || ?v > 100`, `?v IN (1, "a")`, `STRSTARTS(STR(?v), "x:a")`, `STRSTARTS(?v, "a")`, `STRENDS(?v, "b")`, `?v > 2 && ?v < 1`, `!(?v > 0.5)`, `?v = "AB"@EN`}
	for _, v := range values {
		filters = append(filters, fmt.Sprint("?v >= ", v), fmt.Sprint(v, " > ?v"), fmt.Sprint("?v = ", v))
	}
	play(t, 1, func(s scene) {
		texts, listeners := make([]string, len(filters)), make([][2]*listener, len(filters))
		for i, filter := range filters {
			texts[i] = fmt.Sprintf(`SELECT ?s { ?s :value ?v FILTER(%s) }`, filter)
			for j, by := range []source.Match{source.MatchEvent, source.MatchChain} {
				listeners[i][j] = s.listen(s.any(), "", source.Interest{Query: texts[i], Match: by})
			}
		}
		stored := map[rdf.Quad]bool{}
		for i, v := range values {
			q := rdf.Quad{S: rdf.IRI(fmt.Sprintf("x:s%02d", i)), P: "<x:value>", O: v}
			stored[q] = true
			s.commitAt(s.any(), []rdf.Quad{q}, nil)
		}
		s.Script.Sleep(2 * time.Second)
		matches := 0
		for i, pair := range listeners {
			want := strings.Join(s.query(texts[i], stored), "")
			matches += strings.Count(want, "s=")
			for _, l := range pair {
				got := strings.ReplaceAll(strings.Join(l.heard, ""), "+", "")
				s.want(got == want, "%s gave %q, want %q", filters[i], got, want)
			}
		}
		s.want(matches > len(filters), "there were only %d matches", matches)
	})
}

// move hands every shard of a space to some nodes.
func (s scene) move(space byte, to ...*world.Node) {
	for _, old := range s.shardsOf(space) {
		moved := &protocol.Shard{Region: old.Region, Place: old.Place}
		for _, n := range to {
			moved.Holders = append(moved.Holders, n.Member.Shards.Self())
		}
		s.check(to[0].Do(func(ctx context.Context, m *swarm.Member) error {
			return m.Shards.Propose(ctx, []*protocol.Shard{old}, []*protocol.Shard{moved})
		}))
	}
}

func TestASubscriptionOutlastsTheHoldersOfItsZones(t *testing.T) {
	play(t, 3, func(s scene) {
		s.listen(s.Nodes[0], "n", pattern("_ p _"))
		for _, n := range s.Nodes {
			n.Crash()
		}
		for _, n := range s.Nodes {
			n.Start()
		}
		newcomers := []*world.Node{s.Add(), s.Add(), s.Add()}
		s.check(s.Settle(patience))
		s.move(keyspace.CAN, newcomers...)
		s.commitAt(newcomers[0], quads("a p b"), nil)
		s.listen(s.any(), "n", pattern("_ p _")).hears("+ (a p b)")
	})
}

func TestASubscriptionOutlastsTheLossOfEveryHolderOfItsZones(t *testing.T) {
	play(t, 6, func(s scene) {
		s.listen(s.Nodes[0], "n", pattern("_ p _")).close()
		survivors, lost := s.Nodes[:3], s.Nodes[3:]
		s.move(keyspace.Mail, survivors...)
		s.move(keyspace.CAN, lost...)
		for _, n := range lost {
			n.Wipe()
		}
		// The survivors would soon drop the watch themselves, for want of a zone.
		for _, n := range survivors {
			held, err := n.Member.Shards.Watches.Prune()
			s.check(errors.Join(err, n.Member.Shards.Watches.Drop(held)))
		}
		s.Script.Sleep(time.Minute)
		s.check(survivors[0].Do(func(ctx context.Context, m *swarm.Member) error {
			_, err := m.Repairer.Recover(ctx, true)
			return err
		}))
		s.commitAt(survivors[1], quads("a p b"), nil)
		s.listen(survivors[2], "n", pattern("_ p _")).hears("+ (a p b)")
	})
}

func TestAHolderDropsAWatchWhoseWithdrawalItMissed(t *testing.T) {
	play(t, 3, func(s scene) {
		held := func() int { return s.Nodes[2].Member.Shards.Watches.Len() }
		kept := s.listen(s.Nodes[0], "kept", pattern("_ p _"))
		s.listen(s.Nodes[0], "removed", pattern("_ p _"))
		s.Script.Sleep(time.Second)
		s.Nodes[2].Crash()
		s.check(unsubscribe(s.Nodes[0], "removed"))
		s.want(s.Nodes[0].Member.Shards.Watches.Len() == 1, "a holder in reach has kept the watch")
		s.Nodes[2].Start()
		s.want(held() == 2, "the holder that was away has %d watches", held())
		s.await(func() bool { return held() == 1 }, func() string { return fmt.Sprint("it still has ", held()) })
		s.put("a p b")
		kept.hears("+ (a p b)")
	})
}

func TestAMailboxTakesNoLettersWhileItsWatchIsBeingPlaced(t *testing.T) {
	play(t, 3, func(s scene) {
		writer, placed := s.outsider(), 0
		// The first write meets the watch at the one holder that has it, and the second does not.
		s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
			if req.GetWatch().GetKind() == protocol.WatchCall_KIND_PLACE {
				placed++
				from.Process.Sleep(4 * time.Second)
			}
			return nil
		}
		var l *listener
		s.Script.Go(func() { l = s.listen(s.Nodes[0], "", pattern("_ p _")) })
		s.await(func() bool { return placed == 2 }, func() string { return "no watch is being placed" })
		first := slices.IndexFunc(s.Nodes, func(n *world.Node) bool { return n.Member.Shards.Watches.Len() == 1 })
		avoiding := func(avoided *world.Node) {
			s.Intercept = func(_, to *world.Node, req *protocol.Request) error {
				if to == avoided && req.GetPrepare() != nil {
					return errCutOff
				}
				return nil
			}
		}
		avoiding(s.Nodes[(first+1)%3])
		s.commitAt(writer, quads("a p b"), nil)
		avoiding(s.Nodes[first])
		s.commitAt(writer, nil, quads("a p b"))
		s.await(func() bool { return l != nil }, func() string { return "not subscribed" })
		s.commitAt(writer, quads("c p d"), nil)
		l.hears("+ (c p d)")
	})
}

func TestANewChainSeesAWriteThatPreparedBeforeItsWatch(t *testing.T) {
	play(t, 3, func(s scene) {
		writer, isHeld := s.outsider(), false
		s.commitAt(writer, quads("b q c"), nil)
		s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
			if from == writer && req.GetRegister() != nil && !req.GetRegister().GetAccept() || from == writer && req.GetRegister().GetPromise() != nil {
				isHeld = true
				from.Process.Sleep(3 * time.Second)
			}
			return nil
		}
		s.Script.Go(func() { s.commitAt(writer, quads("a p b"), nil) })
		s.await(func() bool { return isHeld }, func() string { return "the write did not prepare" })
		interest := twoStepChain
		interest.Initial = true
		s.listen(s.Nodes[0], "", interest).hears("+ a=a")
	})
}

func TestTheNotificationsOfAQuadKeepTheirOrderWhileItsMailboxIsOutOfReach(t *testing.T) {
	for name, more := range map[string][]rdf.Quad{"small": nil, "large": filler()} {
		t.Run(name, func(t *testing.T) {
			play(t, 3, func(s scene) {
				writer, l := s.outsider(), s.listen(s.Nodes[0], "", pattern("_ p _"))
				s.cutOff(s.shardsOf(keyspace.Mail))
				err := write(writer, append(quads("a p b"), more...), nil)
				s.want(errors.Is(err, fault.ErrUnavailable), "a write whose mailbox is out of reach gave %v", err)
				s.want(s.storedQuads()[quads("a p b")[0]], "its quad cannot be read")
				s.commitAt(writer, quads("a other b"), nil)

				// Only the later write can reach the mailbox at first.
				cut, back := s.Intercept, s.Elapsed()+10*time.Second
				s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
					for _, d := range req.GetMail().GetPost().GetDeliveries() {
						if !d.Letters[0].Removed && s.Elapsed() < back {
							return cut(from, to, req)
						}
					}
					return nil
				}
				s.commitAt(writer, nil, quads("a p b"))
				l.hears("+ (a p b)", "- (a p b)")
			})
		})
	}
}

func TestMailboxesSpreadAsTheSwarmGrows(t *testing.T) {
	play(t, 3, func(s scene) {
		early := s.listen(s.any(), "early", twoStepChain)
		for len(s.shardsOf(keyspace.Mail)) == 8 {
			s.Add()
			s.Add()
			s.check(s.Settle(patience))
		}
		shards := s.shardsOf(keyspace.Mail)
		var named, unnamed []*listener
		for i := range 20 {
			named = append(named, s.listen(s.Nodes[0], fmt.Sprint("n", i), pattern("_ p _")))
			unnamed = append(unnamed, s.listen(s.Nodes[0], "", twoStepChain))
		}
		used := 0
		for _, each := range shards {
			if s.stored(s.any(), (string(each.Region.Lo) + "\x00")[:2])['m'] > 0 {
				used++
			}
		}
		s.want(used > 8 && len(s.list(s.any())) == 41, "%d of %d mail shards have the %d mailboxes", used, len(shards), len(s.list(s.any())))

		s.put("a p b", "b q c")
		early.hears("+ a=a")
		for i, l := range named {
			name := fmt.Sprint("n", i)
			l.hears("+ (a p b)")
			s.check(acknowledge(s.Nodes[1], name, 1))
			named[i] = s.listen(s.Nodes[2], name, pattern("_ p _"))
			unnamed[i].hears("+ a=a")
			s.check(unsubscribe(s.Nodes[1], unnamed[i].feed.Name()))
		}
		s.put("d p b")
		for i, l := range named {
			l.hears("+ (d p b)")
			s.check(unsubscribe(s.Nodes[1], fmt.Sprint("n", i)))
		}
		s.want(len(s.list(s.any())) == 1, "these are left: %v", s.list(s.any()))
	})
}
