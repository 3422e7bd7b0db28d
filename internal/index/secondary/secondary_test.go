package secondary_test

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/secondary"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/search/searchtest"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

var seeds = flag.Uint64("seeds", 1, "how many seeds of random faults to run")

// tell starts a story in a swarm that keeps its history, and whose leaves take some dozens of entries.
func tell(t *testing.T, seed uint64, nodes int, script func(story.Story)) {
	t.Helper()
	story.Tell(t, seed, nodes, 3, func(s story.Story) {
		at(s, s.Nodes[0], func(ctx context.Context, m *swarm.Member) error { return m.SetHistory(ctx, time.Hour) })
		script(s)
	})
}

func at(s story.Story, n *world.Node, work func(context.Context, *swarm.Member) error) {
	s.Must(n.Do(work))
}

func turn(ctx context.Context, m *swarm.Member, on bool, kinds ...cue.Kind) (err error) {
	for _, kind := range kinds {
		if on {
			err = errors.Join(err, m.Secondary.TurnOn(ctx, kind))
		} else {
			err = errors.Join(err, m.Secondary.TurnOff(ctx, kind))
		}
	}
	return err
}

func turnBoth(s story.Story, on bool) {
	at(s, s.Up()[0], func(ctx context.Context, m *swarm.Member) error { return turn(ctx, m, on, cue.Words, cue.Cells) })
	s.Settled()
}

func present(ctx context.Context, m *swarm.Member) (source.CommitID, error) {
	snapshot := m.Graph("").Read()
	err := snapshot.Confirm(ctx)
	return snapshot.At(), err
}

// judge holds queries to a scan of the same commit.
type judge struct {
	story.Story
	searchtest.Generator
	// served counts the answers with rows that each index has given.
	served map[string]int
}

func newJudge(s story.Story, seed uint64) *judge {
	return &judge{s, searchtest.New(seed), map[string]int{}}
}

// compare returns the errors of the swarm, and ends the story at a wrong answer. Every third query has only some rights.
func (j *judge) compare(ctx context.Context, m *swarm.Member, commit source.CommitID, queries int) error {
	whole, err := m.GraphAsOf(ctx, "", commit.String())
	if err != nil {
		return err
	}
	all, err := story.ReadAll(ctx, whole)
	if err != nil {
		return err
	}
	quads := slices.SortedFunc(maps.Keys(all), func(a, b rdf.Quad) int { return strings.Compare(a.String(), b.String()) })
	for i := range queries {
		allowed, _ := rights.Parse([][]string{{"*"}, {"*"}, {"default", "x:g1"}}[i%3], nil)
		readable := slices.DeleteFunc(slices.Clone(quads), func(q rdf.Quad) bool { return !allowed.Read.Has(q.G) })
		oracle, q := memory.New(memory.Options{}), j.Query()
		j.Must(story.Write(ctx, oracle, readable, nil))
		want, _, err := searchtest.Rows(ctx, searchtest.Unindexed(oracle), q.Plain, sparql.Options{Union: q.Union})
		j.Must(err)
		got, explained, err := searchtest.Rows(ctx, restrict.Store(whole, allowed, nil), q.Text, sparql.Options{Union: q.Union})
		if err != nil {
			return err
		}
		if !slices.Equal(got, want) {
			j.Fail(fmt.Errorf("at %s as of %v, with the rights to %v: %+v\n%s gives %.1500v\nwant %.1500v", m.Peer, commit, allowed, q, explained, got, want))
		}
		for _, name := range []string{"text", "spatial"} {
			if len(got) > 0 && strings.Contains(explained, "index "+name) {
				j.served[name]++
			}
		}
	}
	return nil
}

func (j *judge) compareNow(n *world.Node, queries int) {
	at(j.Story, n, func(ctx context.Context, m *swarm.Member) error {
		commit, err := present(ctx, m)
		return cmp.Or(err, j.compare(ctx, m, commit, queries))
	})
}

func check(s story.Story, mend bool) (report status.Check) {
	at(s, s.Up()[0], func(ctx context.Context, m *swarm.Member) (err error) {
		report, err = m.Repairer.Check(ctx, mend)
		return err
	})
	return report
}

func expectSound(s story.Story) {
	report := check(s, false)
	s.Expect(report.Agree && report.Damaged == 0, "the check finds %+v", report)
	for _, n := range s.Up() {
		for kind := range cue.Kinds {
			state := secondary.State(n.Member.Shards.Charter.Current(), kind)
			s.Expect(state == "ready", "at %s, index %d is %s", n.Name, kind, state)
		}
	}
}

func TestAnswersEqualAScanUnderWritesSwitchesMovesAndCrashes(t *testing.T) {
	for seed := range *seeds {
		tell(t, seed, 4, func(s story.Story) {
			j, running, over := newJudge(s, seed), 0, false
			quads := j.Quads(240)
			s.Change(s.Nodes[0], quads[:140], nil)
			var commits []source.CommitID
			every := func(pause time.Duration, work func(context.Context, *swarm.Member) error) {
				running++
				s.Script.Go(func() {
					for ; !over; s.Script.Sleep(pause) {
						// Any of these may fail for a crash. What matters is that no answer is wrong.
						_ = s.Up()[s.Rand.IntN(len(s.Up()))].Do(work)
					}
					running--
				})
			}
			every(300*time.Millisecond, func(ctx context.Context, m *swarm.Member) error {
				put, deleted := s.Rand.IntN(230), s.Rand.IntN(230)
				return story.Write(ctx, m.Graph(""), quads[put:put+8], quads[deleted:deleted+5])
			})
			every(time.Second, func(ctx context.Context, m *swarm.Member) error {
				commit, err := present(ctx, m)
				if err != nil {
					return err
				}
				commits = append(commits, commit)
				return cmp.Or(j.compare(ctx, m, commit, 3), j.compare(ctx, m, commits[s.Rand.IntN(len(commits))], 2))
			})
			every(4*time.Second, func(ctx context.Context, m *swarm.Member) error {
				return turn(ctx, m, s.Rand.IntN(4) > 0, cue.Kind(s.Rand.IntN(2)))
			})
			s.Faults = world.Faults{Loss: 0.005, Repeat: 0.01, Delay: 0.001, HintLoss: 0.1}
			for round := range 5 {
				s.Script.Sleep(time.Duration(s.Rand.IntN(6000)) * time.Millisecond)
				// The first node is the one that fills.
				victim := s.Nodes[round%2*s.Rand.IntN(4)]
				victim.Crash()
				s.Script.Sleep(4 * time.Second)
				victim.Start()
				if round == 2 {
					s.Add()
				}
			}
			for over, s.Faults = true, (world.Faults{}); running > 0; {
				s.Script.Sleep(time.Second)
			}
			turnBoth(s, true)
			expectSound(s)
			for round := 0; round < 2 || min(j.served["text"], j.served["spatial"]) < 5; round++ {
				s.Expect(round < 10, "the indexes have served only %v", j.served)
				j.compareNow(s.Nodes[4], 30)
			}
		})
	}
}

// held returns how many keys of the indexes the nodes' stores have, with tombstones and the past.
func held(s story.Story) (keys int) {
	for _, n := range s.Up() {
		view, err := n.Member.Store.View()
		s.Must(err)
		for kind := range cue.Kinds {
			s.Must(view.ChangesOf(keyspace.Keys(keyspace.OfCues(kind).Letter), 0, func(*store.Chain) bool {
				keys++
				return true
			}))
		}
		s.Must(view.Close())
	}
	return keys
}

func TestAnIndexThatIsOffTakesNoRoomAndComesBackWithoutStaleEntries(t *testing.T) {
	tell(t, 1, 3, func(s story.Story) {
		j := newJudge(s, 1)
		quads := j.Quads(200)
		s.Change(s.Nodes[0], quads[:150], nil)
		turnBoth(s, true)
		s.Expect(held(s) > 3*150, "the indexes have only %d keys", held(s))
		var whileOn source.CommitID
		at(s, s.Nodes[1], func(ctx context.Context, m *swarm.Member) (err error) {
			whileOn, err = present(ctx, m)
			return err
		})

		turnBoth(s, false)
		s.Change(s.Nodes[1], quads[150:], quads[:75])
		s.Script.Sleep(2 * time.Minute)
		s.Expect(held(s) == 0, "%d keys are left, though the history is kept for an hour", held(s))

		turnBoth(s, true)
		expectSound(s)
		at(s, s.Nodes[2], func(ctx context.Context, m *swarm.Member) error { return j.compare(ctx, m, whileOn, 20) })
		j.compareNow(s.Nodes[2], 30)
		s.Expect(j.served["text"] > 0, "the indexes have served only %v", j.served)
	})
}

func TestAMemberWhoseCharterLagsDoesNotTrustAnIndexThatIsOff(t *testing.T) {
	tell(t, 2, 3, func(s story.Story) {
		s.Change(s.Nodes[0], newJudge(s, 2).Quads(40), nil)
		turnBoth(s, true)
		g := secondary.Ready(s.Nodes[1].Member.Shards.Charter.Current(), cue.Words)
		isSealed := func() (sealed bool) {
			at(s, s.Nodes[1], func(ctx context.Context, m *swarm.Member) (err error) {
				sealed, err = secondary.IsSealed(ctx, m.Shards.NewSnapshot(), g, nil)
				return err
			})
			return sealed
		}
		s.Expect(isSealed(), "an index that is ready has no seal")
		at(s, s.Nodes[0], func(ctx context.Context, m *swarm.Member) error { return turn(ctx, m, false, cue.Words) })
		s.Expect(!isSealed(), "an index that writes pass by still has its seal")
	})
}

func labelled(i int, text string) rdf.Quad {
	return rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", i)), P: "<x:label>", O: rdf.Literal(text)}
}

func TestALargeWriteFeedsTheIndexesThoughItsCoordinatorDies(t *testing.T) {
	tell(t, 3, 3, func(s story.Story) {
		turnBoth(s, true)
		j := newJudge(s, 3)
		quads := j.Quads(60)
		// Each of these ends a chunk, so the write is sorted as a whole.
		for i := range 3 {
			quads = slices.Insert(quads, 20*i, labelled(i, fmt.Sprint("gold", i, strings.Repeat(" ", 5<<20), "mint")))
		}
		coordinator := s.Nodes[2]
		_ = coordinator.Do(func(ctx context.Context, m *swarm.Member) error { // it crashes
			w := m.Graph("").Write()
			defer w.Abort()
			return cmp.Or(w.Put(ctx, quads), w.Commit(ctx, func(int64, int64) { s.Script.Go(coordinator.Crash) }))
		})
		s.Script.Sleep(time.Minute)
		coordinator.Start()
		s.Settled()
		s.ExpectContents(s.Nodes[0], quads)
		expectSound(s)
	})
}

var entriesRead = regexp.MustCompile(`(\d+) read`)

func TestASmallAnswerReadsFewEntries(t *testing.T) {
	tell(t, 4, 1, func(s story.Story) {
		var quads []rdf.Quad
		for i := range 600 {
			place := rdf.Quad{S: labelled(i, "").S, P: geometry.AsWKT, O: rdf.TypedLiteral(fmt.Sprintf("POINT(%d %d)", i%30, i/30), geometry.WKT)}
			quads = append(quads, labelled(i, fmt.Sprintf("Common No%dx", i%200)), place)
		}
		s.Change(s.Nodes[0], quads, nil)
		turnBoth(s, true)
		for pattern, rows := range map[string]int{
			`{ ?s text:query "no7x" }`: 3, `{ ?s ?p ?o . ?o bif:contains "common AND no7x" }`: 3,
			`{ ?s :label ?o FILTER STRSTARTS(LCASE(STR(?o)), "common no17x") }`:                          3,
			`{ ?s gs:asWKT ?o FILTER geof:sfWithin(?o, geof:envelope("LINESTRING(3.5 3.5, 5.5 5.5)")) }`: 4,
			`{ ?s gs:asWKT ?o FILTER(geof:distance(?o, "POINT(9 9)", unit:KiloM) < 120) }`:               5,
			`{ ?s gs:asWKT ?o } ORDER BY geof:distance(?o, "POINT(9.1 9.2)", unit:KiloM) LIMIT 1`:        1,
			`{ :s99 gs:asWKT ?here . ?s gs:asWKT ?o FILTER(geof:metricDistance(?here, ?o) < 120000) }`:   5,
			`{ ?s spatial:nearby (9 9 120) }`:                                                            5,
		} {
			at(s, s.Nodes[0], func(ctx context.Context, m *swarm.Member) error {
				got, explained, err := searchtest.Rows(ctx, m.Graph(""), "SELECT * "+pattern, sparql.Options{})
				read := 0
				for _, match := range entriesRead.FindAllStringSubmatch(explained, -1) {
					n, _ := strconv.Atoi(match[1])
					read += n
				}
				if len(got) != rows || read < rows || read > 20 {
					t.Errorf("%s gives %d rows, want %d, and reads %d entries:\n%s", pattern, len(got), rows, read, explained)
				}
				return err
			})
		}
	})
}

func TestCheckFindsADamagedIndexAndMendsIt(t *testing.T) {
	for name, c := range map[string]struct {
		nodes   int
		example string
	}{"one copy": {1, "is missing from 1 of 3 copies"}, "every copy": {3, "the text index does not agree with the quads"}} {
		t.Run(name, func(t *testing.T) {
			tell(t, 5, 3, func(s story.Story) {
				s.Change(s.Nodes[0], []rdf.Quad{labelled(1, "gold mint"), labelled(2, "gold")}, nil)
				turnBoth(s, true)
				secondary.Ready(s.Nodes[0].Member.Shards.Charter.Current(), cue.Words).Keys(labelled(2, "gold"), new([]byte), func(key []byte) {
					for _, n := range s.Nodes[:c.nodes] {
						s.Must(n.Member.Store.Erase(region.Set{Spans: region.Spans{region.Point(slices.Clone(key))}}, nil))
					}
				})
				report := check(s, true)
				s.Expect(report.Agree && report.Damaged == 1 && strings.Contains(report.Examples[0], c.example), "mending reports %+v", report)
				s.Settled()
				expectSound(s)
			})
		})
	}
}

func TestAnIndexOutlastsARecovery(t *testing.T) {
	tell(t, 6, 5, func(s story.Story) {
		j := newJudge(s, 6)
		s.Change(s.Nodes[0], j.Quads(150), nil)
		turnBoth(s, true)
		for _, n := range s.Nodes[2:] {
			n.Crash()
		}
		s.Script.Sleep(2 * time.Second)
		at(s, s.Nodes[0], func(ctx context.Context, m *swarm.Member) error {
			_, err := m.Repairer.Recover(ctx, true)
			return err
		})
		j.compareNow(s.Nodes[1], 15)
		s.Settled()
		expectSound(s)
		j.compareNow(s.Nodes[1], 15)
	})
}
