package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

const twoSteps = `SELECT ?a ?c { GRAPH ?g { ?a :p ?b . ?b :q ?c } }`

func TestPatternsHearOnlyOfChanges(t *testing.T) {
	play(t, 3, func(s scene) {
		s.put("old p o")
		l := s.listen(s.any(), "", pattern("_ p _"))
		s.put("old p o", "a p o", "a p o", "a other o", "a p o g")
		s.delete("absent p o", "a p o", "a p o")
		s.check(write(s.any(), quads("old p o", "b p o"), quads("old p o", "b p o")))
		s.publish("a p o g")
		s.put("end p o")
		l.hears("+ (a p o)", "+g: (a p o)", "- (a p o)", "+ (b p o)", "+g: (a p o)", "+ (end p o)")
	})
}

func TestEveryShapeOfPatternIsFoundAmongManyZones(t *testing.T) {
	err := playSeed(2, 4, 6, func(s scene) {
		var patterns []rdf.Pattern
		var listeners []*listener
		for shape := range 24 {
			words := []string{"s1", "p1", "o1", "g1"}
			for at := range words {
				if shape>>at&1 == 0 {
					words[at] = "_"
				}
			}
			if shape >= 16 {
				words[3] = "default"
			}
			interest := pattern(strings.Join(words, " "))
			patterns, listeners = append(patterns, interest.Pattern), append(listeners, s.listen(s.any(), "", interest))
		}
		s.check(s.Settle(patience))
		var lines []string
		for i := range 24 {
			lines = append(lines, fmt.Sprintf("s%d p%d o%d %s", i&1, i>>1&1, i>>2&1, []string{"", "g1", "g2"}[i>>3]))
		}
		s.put(lines...)
		s.check(s.Settle(patience))
		s.delete(lines...)
		for i, l := range listeners {
			var want []string
			for _, removed := range []bool{false, true} {
				for _, q := range quads(lines...) {
					if patterns[i].Matches(q) {
						want = append(want, spell(source.Notification{Removed: removed, Graph: q.G, Quads: []rdf.Quad{q}}))
					}
				}
			}
			l.hears(want...)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestEventsMatchWithinOneGraphOfOneWrite(t *testing.T) {
	play(t, 3, func(s scene) {
		bindings := s.listen(s.any(), "", source.Interest{Query: twoSteps})
		signals := s.listen(s.any(), "", source.Interest{Query: twoSteps, Notify: source.NotifySignal})
		events := s.listen(s.any(), "", source.Interest{Query: twoSteps, Notify: source.NotifyEvent})
		s.publish("a p b g1", "b q c g2")
		s.publish("b q c g1")
		s.put("a p b", "b q c")
		s.publish("a p b g3", "x y z g4", "b q c g3", "b q d g3", "x y z g3")
		s.put("a p b g3", "b q c g3", "x y new g3")
		s.put("a p b g3", "b q c g3", "b q e g3")
		s.delete("a p b g3", "b q c g3")
		s.publish("a p b g1", "b q c g1")
		bindings.hears("+g3: a=a c=c", "+g3: a=a c=d", "+g3: a=a c=e", "+g1: a=a c=c")
		signals.hears("+g3:", "+g3:", "+g1:")
		events.hears("+g3: (a p b) (b q c) (b q d) (x y z)", "+g3: (a p b) (b q c) (b q e)", "+g1: (a p b) (b q c)")
	})
}

func TestPublicationsThatShareAWriteStayApart(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.any(), "", source.Interest{Query: twoSteps})
		before, finished := s.Calls, 0
		s.check(publish(s.Nodes[0], quads("a p b first", "b q c first")))
		alone := s.Calls - before
		publications := [][]rdf.Quad{quads("a p b same"), quads("b q c same"), quads("a p b same"), {{S: `"bad"`, P: "<x:p>", O: "<x:o>", G: "<x:g>"}}}
		want := []string{"+first: a=a c=c"}
		for i := range 60 {
			publications = append(publications, quads(fmt.Sprint("a p b g", i), fmt.Sprint("b q c g", i)))
			want = append(want, fmt.Sprintf("+g%d: a=a c=c", i))
		}
		for i, events := range publications {
			s.Script.Go(func() {
				err := publish(s.Nodes[0], events)
				s.want(i == 3 && errors.Is(err, source.ErrInvalid) || i != 3 && err == nil, "publication %d gave %v", i, err)
				finished++
			})
		}
		s.await(func() bool { return finished == len(publications) }, func() string { return "a publication is stuck" })
		s.want(s.Calls-before < 8*alone, "they made %d calls, and one alone %d", s.Calls-before, alone)
		s.publish("a p b last", "b q c last")
		s.await(func() bool { return slices.Contains(l.heard, "+last: a=a c=c") }, func() string { return fmt.Sprint(l.heard) })
		slices.Sort(l.heard)
		l.hears(slices.Sorted(slices.Values(append(want, "+last: a=a c=c")))...)
	})
}

func TestWritesThatShareOneAreEachMatchedAsIfAlone(t *testing.T) {
	play(t, 3, func(s scene) {
		s.put("kept p o g")
		single := s.listen(s.any(), "", pattern("_ p _"))
		joined := s.listen(s.any(), "", source.Interest{Query: twoSteps})
		at := s.Nodes[0]
		putting := func(lines ...string) func() { return func() { s.check(write(at, quads(lines...), nil)) } }
		publishing := func(line string) func() { return func() { s.check(publish(at, quads(line))) } }
		s.slowDown(at)
		// The first goes alone, and the others wait for it together. Among those, deletes commit first.
		s.together(putting("x y z"), putting("a p b g"), putting("b q c g"), putting("a p b g"), putting("d p e g", "e q f g"),
			putting("kept p o g"), func() { s.check(write(at, nil, quads("kept p o g"))) })
		s.together(publishing("x y z h"), publishing("a p b h"), publishing("a p b h"))
		s.put("last p b h", "b q c h")
		single.hears("-g: (kept p o)", "+g: (a p b)", "+g: (d p e)", "+g: (kept p o)", "+h: (a p b)", "+h: (a p b)", "+h: (last p b)")
		joined.hears("+g: a=d c=f", "+h: a=last c=c")
	})
}

func TestChainsFollowSolutionsAcrossWrites(t *testing.T) {
	play(t, 3, func(s scene) {
		s.put("a p b", "b q c", "half p way")
		chain := source.Interest{Query: `SELECT ?a ?c { ?a :p ?b . ?b :q ?c FILTER NOT EXISTS { ?a :is :muted } }`, Match: source.MatchChain, Union: true}
		later := s.listen(s.any(), "", chain)
		chain.Initial = true
		all := s.listen(s.any(), "all", chain)
		all.hears("+ a=a c=c")
		all.close()

		s.put("a p b")
		s.put("way q there g")
		s.put("a p b g")
		s.delete("a p b")
		s.put("half is muted")
		s.delete("a p b g")
		s.delete("half is muted")
		want := []string{"+ a=half c=there", "- a=half c=there", "- a=a c=c", "+ a=half c=there"}
		later.hears(want...)
		s.listen(s.any(), "all", chain).hears(slices.Concat([]string{"+ a=a c=c"}, want)...)
	})
}

func TestWriteOfSeveralChunksIsMatchedAsAWhole(t *testing.T) {
	// Two such objects end a chunk.
	large := func(n int) []rdf.Quad {
		filler := rdf.Quad{S: "<x:filler>", P: "<x:is>", O: rdf.Literal(strings.Repeat(fmt.Sprint(n), 3<<20)), G: "<x:g>"}
		return []rdf.Quad{filler, filler}
	}
	play(t, 1, func(s scene) {
		s.put("kept p o")
		single := s.listen(s.any(), "", pattern("_ p _"))
		joined := s.listen(s.any(), "", source.Interest{Query: twoSteps})
		whole := s.listen(s.any(), "", source.Interest{Query: twoSteps, Notify: source.NotifyEvent})
		chain := s.listen(s.any(), "", source.Interest{Query: twoSteps, Match: source.MatchChain})
		s.check(write(s.any(), slices.Concat(quads("a p b g", "kept p o"), large(1), quads("a p b g", "b q c g"), large(2)), quads("kept p o", "a p b g")))
		chain.hears("+g: a=a c=c")
		s.check(publish(s.any(), slices.Concat(quads("a p b g", "b q c g"), large(1), large(2), large(3), large(4), large(5), large(6))))
		s.publish("d p e h", "e q f h")
		single.hears("+g: (a p b)", "+g: (a p b)", "+h: (d p e)")
		joined.hears("+g: a=a c=c", "+g: a=a c=c", "+h: a=d c=f")
		whole.await(func() bool { return len(whole.heard) > 0 }, func() string { return "no event" })
		s.want(len(whole.heard[0]) > 6<<20 && len(whole.heard[0]) < 7<<20, "the event has %d bytes", len(whole.heard[0]))
		whole.heard = whole.heard[1:]
		whole.hearsOfLoss("17 MiB")
		whole.hears("+h: (d p e) (e q f)")
	})
}

func TestAHalfDeliveredPutOfLevelOneDoesNotMakeAChainRepeatItself(t *testing.T) {
	playAtLevelOne(t, func(s scene) {
		l := s.listen(s.any(), "", source.Interest{Query: `SELECT ?a { ?a :p ?b . ?b :q ?c . ?c :r ?d }`, Match: source.MatchChain})
		// So far the middle quad can be found from its subject, and not from its object.
		s.check(s.any().Do(func(ctx context.Context, m *swarm.Member) error {
			var bySubject shard.Entries
			bySubject.Add(quadkey.SPOKey(quads("b q c")[0]), nil, true)
			return m.Shards.Set(ctx, &bySubject, m.Shards.StampAbove(0))
		}))
		s.put("c r d")
		s.put("a p b")
		s.put("c r d")
		s.put("b q c")
		s.put("last p b")
		l.hears("+ a=a", "+ a=last")
	})
}
