package reason_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

var followOWL = reason.Options{Rules: "owl", Follow: true}

// beforeRead returns the warning that a read would get, or the error of waiting.
func (r *rig) beforeRead(catchUp bool) (warning string, err error) {
	r.do(func(ctx context.Context, m *swarm.Member) error {
		warning, err = m.Reasoner.BeforeRead(ctx, rights.AllGraphs, catchUp)
		return nil
	})
	return warning, err
}

func (r *rig) catchUp() {
	_, err := r.beforeRead(true)
	must(err)
}

// follower returns the first node that is up, in the order of the roster.
func (r *rig) follower() *world.Node {
	return slices.MinFunc(r.Up(), func(a, b *world.Node) int { return strings.Compare(a.Member.Peer, b.Member.Peer) })
}

// toggle deletes some of the quads that the swarm has, and puts some that it lacks, in one commit.
func (r *rig) toggle(quads []rdf.Quad) {
	r.Rand.Shuffle(len(quads), func(i, j int) { quads[i], quads[j] = quads[j], quads[i] })
	var puts, deletes []rdf.Quad
	for _, q := range quads[:1+r.Rand.IntN(4)] {
		if slices.Contains(r.asserted, q) {
			deletes = append(deletes, q)
		} else {
			puts = append(puts, q)
		}
	}
	r.change(puts, deletes)
}

func TestTheFollowedClosureIsTheNaiveOneThroughCommitsAndCrashes(t *testing.T) {
	for seed := range uint64(10) {
		o := reason.Options{Rules: rules.Names[min(seed%4, 1)], OwnRules: rulestest.OwnText(int(seed % 5)), Follow: true}
		own := rulestest.Named(t, rules.None, o.OwnRules)
		simulate(t, seed, 3+int(seed%2), 200, func(r *rig) {
			quads := rulestest.InRandomGraphs(r.Rand, rulestest.Random(r.Rand, 8, 18))
			r.put(slices.Clone(quads[:len(quads)*2/3]))
			r.start(o)
			for step := range 8 {
				// The first of these come while the run is under way.
				for range 1 + r.Rand.IntN(3) {
					r.toggle(quads)
					r.Script.Sleep(time.Duration(r.Rand.IntN(120)) * time.Millisecond)
				}
				victim := r.follower()
				if step%3 == 1 {
					victim.Crash()
					r.toggle(quads)
				}
				if step%2 == 0 {
					r.catchUp()
				} else {
					r.Script.Sleep(time.Minute) // nobody asks
				}
				r.checkClosure(o.Rules, own...)
				if step%3 == 1 {
					victim.Start()
					must(r.Settle(5 * time.Minute))
				}
			}
		})
	}
}

// Whenever the follower dies, between its commit and the saving of its record too, its successor only revises.
func TestAFollowerMayDieAtAnyMomentOfARevision(t *testing.T) {
	simulate(t, 1, 4, 1000, func(r *rig) {
		r.put(chain(5))
		r.reason(followOWL)
		for delay := time.Duration(0); delay < 150*time.Millisecond; delay += 10 * time.Millisecond {
			victim := r.follower()
			r.change(parse("n2 next other"), parse("n2 next n3"))
			r.Script.Go(func() {
				_ = victim.Do(func(ctx context.Context, m *swarm.Member) error { // it crashes
					_, err := m.Reasoner.BeforeRead(ctx, rights.AllGraphs, true)
					return err
				})
			})
			r.Script.Sleep(delay)
			victim.Crash()
			r.change(parse("n2 next n3"), parse("n2 next other"))
			r.Script.Sleep(30 * time.Second)
			r.checkClosure("owl")
			report := r.status()
			expect(report.UpToDate && report.Incremental, "after %v: %+v", delay, report)
			victim.Start()
			must(r.Settle(5 * time.Minute))
		}
	})
}

func TestReadsAreToldWhenTheInferredTriplesAreBehind(t *testing.T) {
	simulate(t, 2, 3, 1000, func(r *rig) {
		want := func(text string) {
			warning, err := r.beforeRead(false)
			expect(err == nil && strings.Contains(warning, text) && (text == "") == (warning == ""), "the warning is %q, want %q: %v", warning, text, err)
		}
		r.put(chain(4))
		want("no triples have been inferred")
		r.reason(owl)
		want("")
		r.put(parse("n4 next n5"))
		want("with --follow")
		_, err := r.beforeRead(true)
		expect(errors.Is(err, reason.ErrBehind), "waiting for what nobody computes gives %v", err)

		report := r.reason(reason.Options{Follow: true})
		expect(report.Following && report.Rules == "owl", "following does not keep the last rules: %+v", report)
		r.delete(parse("n0 next n1"))
		r.catchUp()
		want("")
		r.checkClosure("owl")

		r.do(func(ctx context.Context, m *swarm.Member) error { return m.Reasoner.Unfollow(ctx) })
		r.put(parse("n0 next n1"))
		r.Script.Sleep(time.Minute)
		want("with --follow")
		r.reason(followOWL)
		cleared := r.reason(reason.Options{Clear: true})
		r.put(parse("n5 next n6"))
		r.Script.Sleep(time.Minute)
		expect(!cleared.Following && r.status().Inferred == 0, "clearing has not ended following: %+v", r.status())
	})
}

func TestAReadGoesOnWithoutTheRecordOfTheRun(t *testing.T) {
	simulate(t, 5, 3, 1000, func(r *rig) {
		open, err := rights.ParseGraphs([]string{"default"})
		must(err)
		r.reason(reason.Options{Graphs: open.Filter()})
		r.Nodes[0].Crash()
		r.Nodes[1].Crash()
		began := r.Script.Now()
		r.do(func(ctx context.Context, m *swarm.Member) error {
			warning, errWarning := m.Reasoner.BeforeRead(ctx, open, false)
			basis, err := m.Reasoner.Basis(ctx, source.CommitID(m.Shards.Frontier()))
			if took := r.Script.Now().Sub(began); !strings.Contains(warning, "may be behind") || !open.Covers(basis) || took > 3*time.Second {
				t.Errorf("after %v the warning is %q, and the basis %v", took, warning, basis)
			}
			return errors.Join(errWarning, err)
		})
	})
}

func TestFollowingNeedsNoHistorySettingAndMendsAFailedRun(t *testing.T) {
	simulate(t, 3, 3, 1000, func(r *rig) {
		r.do(func(ctx context.Context, m *swarm.Member) error { return m.SetHistory(ctx, 0) })
		r.put(chain(6))
		r.reason(followOWL)
		r.Script.Sleep(10 * time.Minute)
		r.delete(parse("n5 next n6"))
		r.catchUp()
		report := r.status()
		expect(report.Incremental && report.Removed == 5+2, "after a long rest, a delete: %+v", report)

		list := longList()
		r.put(list)
		r.until(time.Second, func(s status.Reasoning) bool { return s.State == status.ReasoningFailed })
		_, err := r.beforeRead(true)
		expect(errors.Is(err, reason.ErrBehind), "waiting for a run that has failed gives %v", err)
		r.delete(list)
		r.catchUp()
		r.checkClosure("owl")
	})
}

func TestFollowingKeepsToTheGraphsReasonedOver(t *testing.T) {
	simulate(t, 4, 3, 1000, func(r *rig) {
		open, err := rights.ParseGraphs([]string{"default"})
		must(err)
		r.put(parse("Cat rdfs:subClassOf Animal, tom a Cat"))
		r.reason(reason.Options{Graphs: open.Filter(), Follow: true})
		late := parse("felix a Cat, spy a Cat")
		late[1].G = "<urn:secret>"
		r.put(late)
		r.catchUp()
		must(rulestest.Compare(r.shown(""), rulestest.Naive(ruleset("rdfs"), rulestest.TriplesOf(r.asserted[:3]))))
		r.do(func(ctx context.Context, m *swarm.Member) error {
			goals := parse("felix a Animal, spy a Cat")
			steps, err := m.Reasoner.Why(ctx, goals[0], open)
			_, errSecret := m.Reasoner.Why(ctx, goals[1], open)
			_, errStranger := m.Reasoner.Why(ctx, goals[0], rights.Graphs{})
			if len(steps) != 3 || !errors.Is(errSecret, reason.ErrNoDerivation) || !errors.Is(errStranger, fault.ErrForbidden) {
				t.Errorf("the derivation is %+v, that of a secret fails with %v, and a stranger's with %v", steps, errSecret, errStranger)
			}
			return err
		})
	})
}

func TestOnlyTheGraphsReasonedOverOutdateARun(t *testing.T) {
	simulate(t, 6, 3, 1000, func(r *rig) {
		open, err := rights.ParseGraphs([]string{"default", "urn:open*"})
		must(err)
		put := func(graph rdf.Term, text string) []rdf.Quad {
			quads := parse(text)
			quads[0].G = graph
			r.put(quads)
			return quads
		}
		want := func(upToDate bool) {
			_, err := r.beforeRead(true)
			report := r.status()
			expect(report.UpToDate == upToDate && (err == nil) == upToDate, "want up to date: %v, but catching up gives %v at %+v", upToDate, err, report)
		}
		put("", "Cat rdfs:subClassOf Animal")
		first := put("<urn:open1>", "tom a Cat")
		// The second run is a revision.
		for i := range 2 {
			r.reason(reason.Options{Graphs: open.Filter()})
			put("<urn:secret>", fmt.Sprintf("spy%d a Cat", i))
			want(true)
			r.delete(first)
			put("<urn:open2>", fmt.Sprintf(`tom name "%d%s"`, i, strings.Repeat("long", 100)))
			want(false)
		}
	})
}

// Each commit calls for a whole run, and each reader has the follower start the next at once.
func TestCatchingUpEndsWhileOneWholeRunFollowsAnother(t *testing.T) {
	simulate(t, 7, 3, 1000, func(r *rig) {
		r.reason(followOWL)
		var waits []time.Duration
		const commits = 45
		for i := range commits {
			r.put(parse(fmt.Sprintf("c%d owl:intersectionOf l%[1]d, l%[1]d rdf:first d, l%[1]d rdf:rest rdf:nil", i)))
			r.Script.Go(func() {
				began := r.Script.Now()
				r.catchUp()
				waits = append(waits, r.Script.Now().Sub(began))
				if triple := rulestest.Triples(fmt.Sprintf("c%d rdfs:subClassOf d", i))[0]; !slices.Contains(r.shown(""), triple) {
					t.Errorf("having caught up, a reader lacks %v", triple)
				}
			})
			r.Script.Sleep(100 * time.Millisecond)
		}
		r.Script.Sleep(time.Minute)
		expect(len(waits) == commits && slices.Max(waits) < 3*time.Second, "in simulated time, the readers waited %v", waits)
	})
}
