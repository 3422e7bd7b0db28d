package reason_test

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/reason/route"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/swarm"
)

func (r *rig) reach(phase string) status.Reasoning {
	report := r.until(time.Millisecond, func(s status.Reasoning) bool { return s.Phase == phase || s.State != status.ReasoningRunning })
	expect(report.Phase == phase, "the run was never seen %s", phase)
	return report
}

func TestARunSurvivesTheDeathOfAnyNode(t *testing.T) {
	for seed := range uint64(16) {
		phase, victim := []string{"planning", "swapping", "closing", "sweeping"}[seed/4], int(seed%4)
		routing := route.Names[seed%3]
		if phase == "closing" {
			routing = string(route.SpeedDate)
		}
		simulate(t, seed, 4, 1000, func(r *rig) {
			// An earlier run, under other rules, leaves something to sweep.
			r.put(chain(13))
			r.reason(reason.Options{Rules: "owl", OwnRules: rulestest.OwnText(1)})
			r.delete(parse("n12 next n13"))
			must(r.Nodes[victim].Do(func(ctx context.Context, m *swarm.Member) error {
				return m.Reasoner.Start(ctx, reason.Options{Rules: "owl", Routing: routing})
			}))
			if phase != "planning" {
				r.reach(phase)
			}
			r.Script.Sleep(time.Duration(r.Rand.IntN(20)) * time.Millisecond)
			expect(r.Nodes[victim].Process != nil, "the victim is down already")
			r.Nodes[victim].Crash()
			report := r.finish()
			expect(report.State == status.ReasoningComplete, "after a death while %s: %+v", phase, report)
			r.until(time.Second, func(s status.Reasoning) bool { return s.UpToDate })
			r.checkClosure("owl")
		})
	}
}

func TestARunGoesOnAfterEveryNodeRestarts(t *testing.T) {
	for _, nodes := range []int{1, 3} {
		simulate(t, 1, nodes, 1000, func(r *rig) {
			r.put(chain(12))
			r.start(owl)
			for _, n := range r.Nodes {
				n.Crash()
			}
			for _, n := range r.Nodes {
				n.Start()
			}
			r.Script.Sleep(time.Minute) // nobody asks about the run
			report := r.status()
			expect(report.UpToDate, "on %d nodes: %+v", nodes, report)
			r.checkClosure("owl")
		})
	}
}

func TestARunSurvivesLostAndRepeatedMessages(t *testing.T) {
	for seed := range uint64(4) {
		simulate(t, seed, 4, 1000, func(r *rig) {
			r.put(chain(12))
			r.start(owl)
			r.Faults = world.Faults{Loss: 0.03, Repeat: 0.05, Delay: 0.01}
			report := r.finish()
			r.Faults = world.Faults{}
			expect(report.State == status.ReasoningComplete, "the run ended as %+v", report)
			r.checkClosure("owl")
		})
	}
}

func TestResultsShowEarlyAndACancelledRunStops(t *testing.T) {
	simulate(t, 1, 4, 1000, func(r *rig) {
		r.put(chain(24))
		r.start(reason.Options{Rules: "owl", Routing: string(route.Random)})
		r.start(owl) // joins it
		r.do(func(ctx context.Context, m *swarm.Member) error {
			if err := m.Reasoner.Start(ctx, reason.Options{Clear: true}); !errors.Is(err, reason.ErrBusy) {
				return errors.New("clearing was not refused during a run")
			}
			return nil
		})
		early := r.until(time.Millisecond, func(s status.Reasoning) bool { return s.Inferred > 0 })
		expect(early.State == status.ReasoningRunning, "nothing showed before the end")
		r.do(func(ctx context.Context, m *swarm.Member) error { return m.Reasoner.Cancel(ctx) })
		stopped := r.status()
		r.Script.Sleep(time.Minute)
		later := r.status()
		expect(reflect.DeepEqual(later, stopped) && later.State == status.ReasoningCancelled && !later.UpToDate, "%+v became %+v", stopped, later)
		closure := rulestest.Naive(ruleset("owl"), rulestest.TriplesOf(r.asserted))
		for _, triple := range r.shown("") {
			expect(closure[triple], "%v does not follow", triple)
		}
		r.reason(owl)
		r.checkClosure("owl")
	})
}

func TestWritesDuringARunLeaveItOutOfDate(t *testing.T) {
	for seed := range uint64(6) {
		simulate(t, seed, 3, 1000, func(r *rig) {
			r.put(chain(12))
			r.start(reason.Options{Rules: "owl", Routing: route.Names[seed%2]})
			r.reach("swapping")
			switch seed / 2 {
			case 0:
				r.delete(slices.Clone(r.asserted[5:6]))
			case 1:
				r.put(append(parse("n12 next n13"), r.asserted...))
			default:
				r.put(parse("n12 next n13"))
			}
			report := r.finish()
			expect(report.State == status.ReasoningComplete && !report.UpToDate, "the run ended as %+v", report)
			expect(r.reason(owl).Incremental, "the next run starts from nothing")
			r.checkClosure("owl")
		})
	}
}

// A write that its node left behind is in no index yet, though its commit is agreed.
func TestARunCoversAWriteWhoseNodeDiedAfterItsCommit(t *testing.T) {
	simulate(t, 1, 4, 1000, func(r *rig) {
		r.put(chain(4))
		late, writer := parse("Thing rdfs:subClassOf Top"), r.Nodes[3]
		r.Script.Sleep(time.Second)
		before := heldBy(r.Nodes[:3], keyspace.SPO)
		r.Script.Go(func() {
			_ = writer.Do(func(ctx context.Context, m *swarm.Member) error { // it crashes
				w := m.Graph("").Write()
				return errors.Join(w.Put(ctx, late), w.Commit(ctx, nil))
			})
		})
		for heldBy(r.Nodes[:3], keyspace.Log) == 0 {
			r.Script.Sleep(10 * time.Microsecond)
		}
		writer.Crash()
		r.Script.Sleep(100 * time.Millisecond)
		expect(heldBy(r.Nodes[:3], keyspace.SPO) == before, "the write was delivered before the crash")
		r.asserted = append(r.asserted, late...)
		r.reason(owl)
		r.checkClosure("owl")
	})
}

// heldBy counts the entries that some nodes have in a space. Unlike a read, it finishes no write.
func heldBy(nodes []*world.Node, space byte) (total uint64) {
	for _, n := range nodes {
		held, err := n.Member.Shards.CountLocal(keyspace.Keys(space))
		must(err)
		total += held
	}
	return total
}
