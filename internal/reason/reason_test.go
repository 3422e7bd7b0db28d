package reason_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/status"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/reason/rules"
	"github.com/triplemesh/triplemesh/internal/reason/rules/rulestest"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

var owl = reason.Options{Rules: "owl"}

func TestSwarmEqualsTheNaiveReasonerThroughInsertsAndDeletes(t *testing.T) {
	for seed := range uint64(12) {
		ruleset, routing, quads := rulestest.Case(seed)
		o := reason.Options{Rules: ruleset, Routing: routing}
		simulate(t, seed, 1+int(seed%5), 200, func(r *rig) {
			for i, part := range slices.Collect(slices.Chunk(quads, len(quads)/3+1)) {
				r.put(part)
				expect(!r.status().UpToDate, "an insert went unnoticed")
				report := r.reason(o)
				changesList := slices.ContainsFunc(part, func(q rdf.Quad) bool { return slices.Contains(listPredicates, q.P) })
				expect(report.Incremental == (i > 0) || changesList, "run %d: %+v", i, report)
				r.checkClosure(o.Rules)
			}
			r.change(parse("new property0 thing0"), quads[:len(quads)/4])
			expect(!r.status().UpToDate, "a delete went unnoticed")
			r.reason(o)
			r.checkClosure(o.Rules)
		})
	}
}

var listPredicates = []rdf.Term{rules.Term("rdf:first"), rules.Term("rdf:rest"), rules.Term("owl:intersectionOf")}

// chain is a transitive path, whose closure has n(n+1)/2 links.
func chain(n int) []rdf.Quad {
	text := "next a owl:TransitiveProperty, next rdfs:domain Link, Link rdfs:subClassOf Thing"
	for i := range n {
		text += fmt.Sprintf(", n%d next n%d", i, i+1)
	}
	return parse(text)
}

func TestLaterRunsDoOnlyNewWork(t *testing.T) {
	simulate(t, 1, 3, 1000, func(r *rig) {
		r.put(chain(20))
		first := r.reason(owl)
		expect(first.Stored == 190+40 && first.Inferred == first.Stored, "the first run: %+v", first)

		r.put(chain(20))
		r.Script.Sleep(3 * time.Minute)
		expect(r.status().UpToDate, "putting the same quads again made the closure out of date")
		again := r.reason(owl)
		expect(again.Incremental && again.Read == 0, "a run with nothing new: %+v", again)

		r.put(parse("a next b"))
		added := r.reason(owl)
		expect(added.Incremental && added.Stored == 2 && added.Read < 10, "a run after one insert: %+v", added)

		r.delete(parse("n19 next n20"))
		removed := r.reason(owl)
		expect(removed.Incremental && removed.Removed == 19+2, "a run after one delete: %+v", removed)
		r.checkClosure("owl")

		r.reason(reason.Options{})
		r.checkClosure("rdfs")
		cleared := r.reason(reason.Options{Clear: true})
		expect(cleared.State == status.ReasoningCleared && cleared.Inferred == 0, "after clearing: %+v", cleared)
		must(rulestest.Compare(r.shown(""), rulestest.Naive(nil, rulestest.TriplesOf(r.asserted))))
	})
}

func TestInferredTriplesAreKeptApartAndShownOnce(t *testing.T) {
	// Small shards put bounds between a triple's inferred and asserted entries.
	simulate(t, 2, 3, 8, func(r *rig) {
		long := rdf.Literal(string(make([]byte, 300)))
		r.put(append(chain(6), rdf.Quad{S: "<urn:s>", P: "<urn:p>", O: long}, rdf.Quad{S: "<urn:p>", P: rules.Term("rdfs:subPropertyOf"), O: "<urn:q>"}))
		r.reason(owl)
		r.checkClosure("owl")
		for _, via := range []reading.Index{reading.DHT, reading.CAN} {
			for _, req := range []source.Request{
				source.ForPattern(rdf.Pattern{G: quadkey.InferredGraph}),
				{Triples: everything.Triples, Graphs: source.Graphs{Named: true}},
				{Triples: everything.Triples, Graphs: source.Graphs{Named: true}, Inferred: true},
			} {
				expect(len(r.scan(via, req)) == 0, "%+v via %s finds inferred triples", req, via)
			}
			req := source.Request{Triples: []source.Triple{{P: "<urn:q>"}}, Objects: []source.Range{{Prefix: long.Value()}}, Inferred: true}
			expect(slices.Equal(r.scan(via, req), []rdf.Quad{{S: "<urn:s>", P: "<urn:q>", O: long}}), "a long object is not found via %s", via)
		}
		r.do(func(ctx context.Context, m *swarm.Member) error {
			w := m.Graph("").Write()
			defer w.Abort()
			if err := w.Put(ctx, []rdf.Quad{{S: "<urn:s>", P: "<urn:p>", O: "<urn:o>", G: quadkey.InferredGraph}}); !errors.Is(err, source.ErrInvalid) {
				return errors.New("a write could name the graph of inferred triples")
			}
			return nil
		})
		r.put(rulestest.Quads(r.shown("")))
		must(r.Settle(5 * time.Minute))
		r.checkClosure("owl")
		r.do(func(ctx context.Context, m *swarm.Member) error {
			report, err := m.Repairer.Check(ctx, false)
			if report.Damaged > 0 {
				return fmt.Errorf("check finds %+v", report)
			}
			return err
		})
	})
}

func TestAllGraphsAreReasonedOver(t *testing.T) {
	simulate(t, 3, 2, 1000, func(r *rig) {
		quads := parse("Cat rdfs:subClassOf Animal, tom a Cat, tom a Animal, felix a Cat")
		quads[0].G, quads[1].G, quads[2].G = "<urn:schema>", "<urn:data>", "<urn:data>"
		r.put(quads)
		r.reason(reason.Options{})
		must(rulestest.Compare(r.shown(""), rulestest.Naive(nil, rulestest.Triples("felix a Cat, felix a Animal, tom a Animal"))))
	})
}

func TestAnIdleSwarmMakesNoCallsForReasoning(t *testing.T) {
	simulate(t, 4, 3, 1000, func(r *rig) {
		idleCalls := func() int {
			r.Script.Sleep(3 * time.Minute)
			before := r.Calls
			r.Script.Sleep(time.Minute)
			return r.Calls - before
		}
		r.put(chain(5))
		before := idleCalls()
		r.reason(followOWL)
		r.put(parse("n5 next n6"))
		after := idleCalls()
		// One node still watching would add 120.
		expect(after < before+60, "%d calls a minute before the run, and %d after", before, after)
	})
}

// longList is over the limit.
func longList() []rdf.Quad {
	list := "c owl:intersectionOf cell0"
	for i := range 300 {
		list += fmt.Sprintf(", cell%d rdf:first d, cell%[1]d rdf:rest cell%d", i, i+1)
	}
	return parse(list)
}

func TestASchemaOverItsLimitFailsTheRun(t *testing.T) {
	simulate(t, 5, 1, 10_000, func(r *rig) {
		r.put(longList())
		r.start(owl)
		report := r.finish()
		expect(report.State == status.ReasoningFailed && strings.Contains(report.Error, "has more than 256 cells"), "the run ended as %+v", report)
	})
}
