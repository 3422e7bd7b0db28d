package subscribe_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

const (
	smallBucket = 10
	// The second pattern of wideQuery lies in every shard of the subjects.
	wideQuery = `SELECT * { ?a :p ?b . ?b ?r ?c }`
)

func isReadOf(req *protocol.Request, program string) bool {
	return bytes.HasPrefix(req.GetRead().GetProgram(), []byte(program))
}

func numberedQuads(format string, count int) (all []rdf.Quad) {
	for i := range count {
		all = append(all, quads(fmt.Sprintf(format, i))...)
	}
	return all
}

// widen stores quads that join nothing, until the subjects lie in many shards.
func (s scene) widen() {
	s.check(write(s.any(), numberedQuads("far%d is away", 50*smallBucket), nil))
	s.check(s.Settle(patience))
	s.want(len(s.shardsOf(keyspace.SPO)) > 64, "the subjects lie in %d shards", len(s.shardsOf(keyspace.SPO)))
}

func playWide(t *testing.T, nodes int, script func(s scene, l *listener)) {
	t.Helper()
	err := playSeed(1, nodes, smallBucket, func(s scene) {
		s.widen()
		l := s.listen(s.Nodes[0], "", liveChain(wideQuery))
		s.put("a p b", "b q c")
		l.holdsWhatAQueryGives(wideQuery)
		script(s, l)
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestAWideChainReadsOnlyTheShardsOfTheSubjectsThatChanged(t *testing.T) {
	playWide(t, 4, func(s scene, l *listener) {
		asked := map[uint64]bool{}
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			for _, part := range req.Parts {
				if isReadOf(req, history.ChangesProgram) {
					asked[part.Shard] = true
				}
			}
			return nil
		}
		s.put("b r d")
		s.delete("b q c")
		l.holdsWhatAQueryGives(wideQuery)
		s.want(len(asked) == 1, "%d shards were asked for their changes", len(asked))
	})
}

func TestAWideChainFollowsCommitsWhoseNotesDoNotNameTheirSubjects(t *testing.T) {
	playWide(t, 3, func(s scene, l *listener) {
		s.check(write(s.any(), numberedQuads("many%d p b", 65), nil))
		l.holdsWhatAQueryGives(wideQuery)
		s.check(write(s.any(), append(filler(), quads("large p b")...), numberedQuads("many%d p b", 65)))
		l.holdsWhatAQueryGives(wideQuery)
	})
}

// Once the notes are collected, their absence no longer says that nothing has changed.
func TestAWideChainHearsOfCommitsWhoseNotesAreGone(t *testing.T) {
	err := playSeed(1, 3, smallBucket, func(s scene) {
		s.widen()
		s.want(len(s.shardsOf(keyspace.POS)) > 80, "the predicates lie in %d shards", len(s.shardsOf(keyspace.POS)))
		l := s.listen(s.Nodes[0], "", source.Interest{Query: `SELECT ?a { ?a :p ?b . ?b :is ?c }`, Match: source.MatchChain})
		s.put("a p far1")
		l.hears("+ a=a")
		s.together(func() { s.withoutTouches(4*time.Minute, [2][]rdf.Quad{quads("late p far1"), nil}) }, func() {
			s.Script.Sleep(210 * time.Second)
			s.put("end p far1")
		})
		l.hearsOfLoss("longer than the history lasts")
		slices.Sort(l.heard)
		l.hears("+ a=end", "+ a=late")
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestAWideChainOfManyWritersMissesNoCommit(t *testing.T) {
	playWide(t, 5, func(s scene, l *listener) {
		s.Faults = world.Faults{Delay: 0.02}
		s.keepBusy()
		l.holdsWhatAQueryGives(wideQuery)
		s.want(len(slices.Compact(l.commits)) > 20, "few commits changed the answer: %v", l.commits)
	})
}

func TestAWideChainWaitsForAnEarlierCommitThatIsNotDelivered(t *testing.T) {
	playWide(t, 5, func(s scene, l *listener) {
		for i, slow := range slices.Concat(s.Nodes, s.Nodes) {
			held := false
			s.Intercept = func(from, _ *world.Node, req *protocol.Request) error {
				if from == slow && req.GetApply() != nil {
					held = true
					from.Process.Sleep(time.Second)
				}
				return nil
			}
			s.together(func() { s.commitAt(slow, quads(fmt.Sprint("early", i, " p b")), nil) }, func() {
				s.await(func() bool { return held }, func() string { return "nothing was delivered" })
				s.commitAt(s.Nodes[(i+1)%len(s.Nodes)], quads(fmt.Sprint("later", i, " p b")), nil)
			})
			l.holdsWhatAQueryGives(wideQuery)
		}
	})
}

func TestAWideChainWaitsOnlyOnceForNotesThatDoNotCome(t *testing.T) {
	playWide(t, 5, func(s scene, l *listener) {
		s.Intercept = func(_, _ *world.Node, req *protocol.Request) error {
			if isReadOf(req, history.SubjectsProgram) {
				return errors.New("the notes are out of reach")
			}
			return nil
		}
		began := s.Elapsed()
		for i := range 5 {
			s.put(fmt.Sprint("b r d", i))
		}
		took := s.Elapsed() - began
		s.want(took > time.Second && took < 2*time.Second, "five writes took %v of the simulation's time", took)
		l.holdsWhatAQueryGives(wideQuery)
	})
}
