package swarm_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/reason"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file lists what a node does for its users, so that every kind of call and answer occurs.

type work = func(context.Context, *swarm.Member) error

func drain(ctx context.Context, cursor source.Cursor) error {
	for _, err := range bulk.Drain(ctx, cursor.Next) {
		if err != nil {
			return err
		}
	}
	return nil
}

func scan(via reading.Index, req source.Request) work {
	return func(ctx context.Context, m *swarm.Member) error { return drain(ctx, m.Graph(via).Read().Scan(req)) }
}

var (
	all  = []source.Triple{{}}
	ofP0 = []source.Triple{{P: "<x:p0>"}}
)

var reads = []work{
	scan(reading.DHT, source.Request{Triples: all, Inferred: true}),
	scan(reading.CAN, source.Request{Triples: ofP0, SubjectPrefix: "x:s1", Inferred: true}),
	scan("", source.Request{Triples: ofP0, Merge: true, Among: []rdf.Term{"<x:s0>", "<x:s7>"}}),
	scan("", source.Request{Triples: ofP0, Objects: []source.Range{{Suffix: "1"}}, SkipObjects: true}),
	scan("", source.Request{Triples: all, Offset: 2000}),
	func(ctx context.Context, m *swarm.Member) error {
		return drain(ctx, m.Graph("").Read().Star(source.StarRequest{Subjects: []rdf.Term{"<x:s0>"}, Arms: []source.Arm{{P: "<x:p0>"}, {P: "<x:p1>"}}}))
	},
	func(ctx context.Context, m *swarm.Member) error {
		_, err := m.Graph(reading.CAN).Read().Count(ctx, source.Request{Triples: all, Graphs: source.Graphs{Only: []rdf.Term{"<x:g>"}}})
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		return m.Graph("").Read().ListGraphs(ctx, source.Request{Triples: all}, func([]rdf.Term) error { return nil })
	},
	func(ctx context.Context, m *swarm.Member) error {
		_, err := story.CountBy(ctx, m.Graph("").Read(), source.Request{Triples: ofP0}, source.Object)
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		unremembered := m.Graph("")
		unremembered.Statistics = nil
		_, err := unremembered.Read().Estimate(ctx, []source.Request{{Triples: ofP0}})
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		_, err := m.Graph("").View(reading.Window{Asserted: reading.Always}).Census(ctx)
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		_, err := m.Notifier().Subscriptions(ctx)
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		_, err := m.Reasoner.Status(ctx)
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		m.Report(ctx)
		_, err := m.ListShards(ctx)
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		_, err := m.Repairer.Check(ctx, false)
		return err
	},
	func(ctx context.Context, m *swarm.Member) error {
		past, err := m.Past(ctx)
		if err != nil {
			return err
		}
		past.Horizon = past.Present - 1<<20
		skip := func(history.Commit) error { return nil }
		err = errors.Join(
			past.Log(ctx, rdf.Pattern{}, "", 3, skip), past.Log(ctx, rdf.Pattern{P: "<x:p0>"}, "", 3, skip),
			past.WritePatch(ctx, io.Discard, past.Horizon, past.Present))
		if errors.Is(err, fault.ErrHorizon) {
			return nil
		}
		return err
	},
}

var writes = []work{
	func(ctx context.Context, m *swarm.Member) error {
		return story.Write(ctx, m.Graph(""), []rdf.Quad{
			{S: "<x:a>", P: "<x:p1>", O: `"c"`},
			{S: "<x:p0>", P: "<http://www.w3.org/2000/01/rdf-schema#subPropertyOf>", O: "<x:q>"},
			{S: "<x:p2>", P: "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>", O: "<http://www.w3.org/2002/07/owl#TransitiveProperty>"},
		}, stored[:2])
	},
	func(ctx context.Context, m *swarm.Member) error {
		return story.Write(ctx, m.Notifier().Events(), stored[:8], nil)
	},
	func(ctx context.Context, m *swarm.Member) error {
		feed, err := m.Notifier().Subscribe(ctx, "n0", anyP0)
		if err != nil {
			return err
		}
		// A feed may wait for good, and closing it ends that.
		m.Runtime.Go(func() { _, _ = feed.Next(ctx) })
		return errors.Join(run.Sleep(ctx, m.Runtime, 50*time.Millisecond), m.Notifier().Acknowledge(ctx, "n0", 0), feed.Close(ctx))
	},
	func(ctx context.Context, m *swarm.Member) error { return subscribeOnce(ctx, m, "", pairs) },
	func(ctx context.Context, m *swarm.Member) error {
		err := m.Reasoner.Start(ctx, reason.Options{Rules: "owl", Routing: "speeddate"})
		return errors.Join(err, run.Sleep(ctx, m.Runtime, 3*time.Second), m.Reasoner.Cancel(ctx))
	},
}

var works = slices.Concat(reads, writes)
