package reason_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// rig is a simulated swarm. Its methods stop the script at the first error.
type rig struct {
	*world.World
	// asserted is what the swarm should hold.
	asserted []rdf.Quad
}

type failure struct{ error }

func must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func expect(holds bool, format string, args ...any) {
	if !holds {
		must(fmt.Errorf(format, args...))
	}
}

func simulate(t *testing.T, seed uint64, nodes, bucket int, script func(r *rig)) {
	t.Helper()
	r := &rig{World: world.New(seed, member.Settings{Replicas: 3, Bucket: bucket, Balance: "relative", RepairAfter: 5 * time.Minute})}
	err := r.Run(func() (err error) {
		defer func() {
			if cause := recover(); cause != nil {
				f, ours := cause.(failure)
				if !ours {
					panic(cause)
				}
				err = f.error
			}
		}()
		for range nodes {
			r.Add()
		}
		must(r.Settle(time.Minute))
		script(r)
		return nil
	})
	if err != nil {
		t.Fatalf("seed %d: %v", seed, err)
	}
}

// do runs work at any node that is up.
func (r *rig) do(work func(ctx context.Context, m *swarm.Member) error) {
	up := r.Up()
	must(up[r.Rand.IntN(len(up))].Do(work))
}

func parse(text string) []rdf.Quad { return rulestest.Quads(rulestest.Triples(text)) }

func (r *rig) change(puts, deletes []rdf.Quad) {
	r.do(func(ctx context.Context, m *swarm.Member) error {
		w := m.Graph("").Write()
		defer w.Abort()
		if err := w.Put(ctx, puts); err != nil {
			return err
		}
		if err := w.Delete(ctx, deletes); err != nil {
			return err
		}
		return w.Commit(ctx, nil)
	})
	r.asserted = slices.DeleteFunc(slices.Concat(r.asserted, puts), func(q rdf.Quad) bool { return slices.Contains(deletes, q) })
}

func (r *rig) put(quads []rdf.Quad)    { r.change(quads, nil) }
func (r *rig) delete(quads []rdf.Quad) { r.change(nil, quads) }

func (r *rig) start(o reason.Options) {
	r.do(func(ctx context.Context, m *swarm.Member) error { return m.Reasoner.Start(ctx, o) })
}

func (r *rig) status() (report status.Reasoning) {
	r.do(func(ctx context.Context, m *swarm.Member) (err error) {
		report, err = m.Reasoner.Status(ctx)
		return err
	})
	return report
}

// until polls the status until it passes a test.
func (r *rig) until(pause time.Duration, test func(status.Reasoning) bool) status.Reasoning {
	for deadline := r.Script.Now().Add(10 * time.Minute); ; r.Script.Sleep(pause) {
		report := r.status()
		if test(report) {
			return report
		}
		expect(r.Script.Now().Before(deadline), "the run stays at %+v", report)
	}
}

func (r *rig) finish() status.Reasoning {
	return r.until(200*time.Millisecond, func(s status.Reasoning) bool { return s.State != status.ReasoningRunning })
}

// reason makes a run, which must end up to date.
func (r *rig) reason(o reason.Options) status.Reasoning {
	r.start(o)
	report := r.finish()
	expect(report.UpToDate || o.Clear, "the run ended as %+v", report)
	return report
}

var everything = source.ForPattern(rdf.Pattern{})

// scan returns the selected quads, after checking that they are counted alike.
func (r *rig) scan(via reading.Index, req source.Request) (quads []rdf.Quad) {
	r.do(func(ctx context.Context, m *swarm.Member) error {
		from := m.Graph(via).Read()
		for batch, err := range bulk.Batches(ctx, from, req) {
			if err != nil {
				return err
			}
			quads = append(quads, batch...)
		}
		count, err := from.Count(ctx, req)
		if err != nil {
			return err
		}
		listed, graphs := []rdf.Term(nil), source.Graph.OfEach(quads)
		err = from.ListGraphs(ctx, req, func(more []rdf.Term) error { listed = append(listed, more...); return nil })
		slices.Sort(listed)
		slices.Sort(graphs)
		if err == nil && (count != int64(len(quads)) || !slices.Equal(slices.Compact(listed), slices.Compact(graphs))) {
			return fmt.Errorf("%+v via %q: %d quads, counted as %d, and listed in the graphs %q", req, via, len(quads), count, listed)
		}
		if err != nil || !story.FitsFragment(from, req) {
			return err
		}
		return story.CompareGroups(ctx, from, req, quads, source.Object)
	})
	return quads
}

// shown returns the unnamed graph with the inferred triples.
func (r *rig) shown(via reading.Index) []rules.Triple {
	req := source.ForPattern(rdf.Pattern{G: rdf.DefaultGraph})
	req.Inferred = true
	return rulestest.TriplesOf(r.scan(via, req))
}

func ruleset(name string) rules.Ruleset {
	set, err := rules.Named(name)
	must(err)
	return set
}

// checkClosure compares the swarm with the naive reasoner. own are the user's rules.
func (r *rig) checkClosure(name string, own ...rules.Rule) {
	shown, asserted := rulestest.Inferred(append(ruleset(name), own...), r.asserted), map[rules.Triple]bool{}
	for _, q := range r.asserted {
		if q.G == "" {
			shown[rules.Triple{q.S, q.P, q.O}], asserted[rules.Triple{q.S, q.P, q.O}] = true, true
		}
	}
	for _, via := range []reading.Index{reading.DHT, reading.CAN} {
		must(rulestest.Compare(r.shown(via), shown))
		must(rulestest.Compare(rulestest.TriplesOf(r.scan(via, source.ForPattern(rdf.Pattern{G: rdf.DefaultGraph}))), asserted))
	}
}
