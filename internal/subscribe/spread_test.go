package subscribe_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// countPieces counts the pieces that each node is sent. refuse, unless nil, may fail one.
func (s scene) countPieces(refuse func(from, to *world.Node) error) map[string]int {
	counts := map[string]int{}
	s.Intercept = func(from, to *world.Node, req *protocol.Request) error {
		if req.GetMail().GetPiece() == nil {
			return nil
		}
		counts[to.Name]++
		if refuse == nil {
			return nil
		}
		return refuse(from, to)
	}
	return counts
}

// holdsWhatAQueryGives waits until the adds less the removes are the query's answer.
func (l *listener) holdsWhatAQueryGives(text string) {
	want := l.query(text, l.storedQuads())
	var got []string
	l.await(func() bool {
		holding := map[string]bool{}
		for _, line := range l.heard {
			solution := line[strings.IndexByte(line, ' '):]
			l.want(holding[solution] == (line[0] == '-'), "%q came twice in a row", line)
			holding[solution] = true
			if line[0] == '-' {
				delete(holding, solution)
			}
		}
		got = slices.Sorted(maps.Keys(holding))
		return slices.Equal(got, want)
	}, func() string { return fmt.Sprintf("%s holds %.500q, want %.500q", text, got, want) })
	l.want(slices.IsSorted(l.commits) && len(want) > 0, "the commits came as %.500v, for %d solutions", l.commits, len(want))
}

var spreadQueries = []string{
	`SELECT * { ?a :p ?b . ?b :q ?c FILTER NOT EXISTS { ?a :q ?c } }`,
	`SELECT ?a (COUNT(?c) AS ?n) { ?a :p ?b OPTIONAL { ?b :q ?c } } GROUP BY ?a`,
	`SELECT ?c (COUNT(*) AS ?n) { ?a :p ?b . ?b :q ?c } GROUP BY ?c`,
	`SELECT * { ?a :p ?b . ?b :q ?c } ORDER BY ?c ?b ?a LIMIT 3`,
}

// keepBusy has several writers change a small graph at once.
func (s scene) keepBusy() {
	s.Distance = 2 * time.Millisecond
	random := func() []rdf.Quad {
		return quads(fmt.Sprintf("n%d %c n%d", s.Rand.IntN(8), "pq"[s.Rand.IntN(2)], s.Rand.IntN(8)))
	}
	s.together(slices.Repeat([]func(){func() {
		for range 10 {
			s.check(write(s.any(), random(), random()))
		}
	}}, 8)...)
}

func TestABusyChainHasItsJoinsMadeByTheHolders(t *testing.T) {
	for _, text := range spreadQueries {
		play(t, 5, func(s scene) {
			l, pieces := s.listen(s.any(), "", liveChain(text)), s.countPieces(nil)
			s.put("a p b", "b q c")
			s.want(len(pieces) == 0, "a quiet chain has sent pieces: %v", pieces)
			s.keepBusy()
			l.holdsWhatAQueryGives(text)
			s.want(len(pieces) >= 2, "%s has sent pieces only to %v", text, pieces)
		})
	}
}

func TestALargeCommitIsJoinedInPieces(t *testing.T) {
	play(t, 4, func(s scene) {
		const text = `SELECT * { ?a :p ?b . ?b :q ?c }`
		l, pieces := s.listen(s.any(), "", liveChain(text)), s.countPieces(nil)
		var lines []string
		for i := range 600 {
			lines = append(lines, fmt.Sprintf("a%d p b%[1]d", i), fmt.Sprintf("b%d q c", i))
		}
		s.put(lines...)
		s.delete(lines[100:]...)
		l.holdsWhatAQueryGives(text)
		s.want(len(l.heard) == 600+550 && len(pieces) >= 2, "%d notifications came of the pieces %v", len(l.heard), pieces)
	})
}

func TestAChainsOwnerJoinsWhatAHolderDoesNot(t *testing.T) {
	for name, refuse := range map[string]func(from, to *world.Node) error{
		"fails": func(_, _ *world.Node) error { return errors.New("it has failed") },
		"hangs": func(from, _ *world.Node) error { from.Process.Sleep(time.Minute); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			play(t, 4, func(s scene) {
				l, pieces := s.listen(s.any(), "", liveChain(spreadQueries[0])), s.countPieces(refuse)
				began := s.Elapsed()
				s.keepBusy()
				s.want(s.Elapsed()-began < 10*time.Second, "the writes took %v", s.Elapsed()-began)
				l.holdsWhatAQueryGives(spreadQueries[0])
				s.want(len(pieces) > 0 && slices.Max(slices.Collect(maps.Values(pieces))) == 1, "the holders were asked so often: %v", pieces)
			})
		})
	}
}
