package subscribe_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

func (s scene) bytesMoved() (bytes uint64) {
	for _, n := range s.Nodes {
		bytes += n.Member.Shards.BytesMoved()
	}
	return bytes
}

// One voter is spared the rounds, so while they keep coming its copy is hardly ever the same as the others'.
func TestAStreamOfLettersStartsNoRepairs(t *testing.T) {
	play(t, 3, func(s scene) {
		s.listen(s.any(), "", pattern("_ p _"))
		s.check(s.Settle(patience))
		before, until := s.bytesMoved(), s.Elapsed()+25*time.Second
		run.Each(s.Script, len(s.Nodes), len(s.Nodes), func(i int) {
			for s.Elapsed() < until {
				s.check(publish(s.Nodes[i], quads("a p b g")))
				s.Script.Sleep(20 * time.Millisecond)
			}
		})
		// A read that meets a difference copies the few keys that it asks for. Repairs would copy about 90 kB.
		s.want(s.bytesMoved()-before < 5000, "%d bytes were copied between holders", s.bytesMoved()-before)
	})
}

// The solutions are long, so that the owner must give up what it remembers of them several times.
func TestAChainSeesItsStepsAcrossSessions(t *testing.T) {
	play(t, 3, func(s scene) {
		l := s.listen(s.any(), "", source.Interest{Query: twoSteps, Match: source.MatchChain, Notify: source.NotifySignal})
		s.put("b q c g")
		link := func(i int) string { return fmt.Sprint(strings.Repeat("a", 900), i, " p b g") }
		var want []string
		for i := range 120 {
			s.put(link(i))
			s.put(link(i))
			want = append(want, "+g:")
			if i%3 == 2 {
				s.delete(link(i-1), link(i/3*3))
				s.delete(link(i - 1))
				want = append(want, "-g:", "-g:")
			}
		}
		s.put("z p b h", "b q c h")
		l.hears(append(want, "+h:")...)
	})
}
