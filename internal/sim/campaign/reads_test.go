package campaign

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// These reads are large enough for holders to share them among lanes, and to answer from tallies.
func TestLargeReadsAndEstimates(t *testing.T) {
	const subjects, kinds, graphName = 1000, 10, "<x:g>"
	var quads []rdf.Quad
	star := source.StarRequest{Arms: []source.Arm{{P: "<x:tag>"}, {P: "<x:kind>", O: "<x:kind0>"}}}
	for i := range subjects {
		s := rdf.IRI(fmt.Sprint("x:s", i))
		star.Subjects = append(star.Subjects, s)
		quads = append(quads, rdf.Quad{S: s, P: "<x:kind>", O: rdf.IRI(fmt.Sprint("x:kind", i%kinds)), G: graphName})
		for _, padding := range []int{0, 300} {
			quads = append(quads, rdf.Quad{S: s, P: "<x:tag>", O: rdf.Literal(fmt.Sprint(i, strings.Repeat(".", padding))), G: graphName})
		}
	}
	play(t, 1, 400, func(s scene) {
		inGraph := func(p rdf.Term) source.Request {
			req := source.ForPattern(rdf.Pattern{P: p, G: graphName})
			req.Stats = &readstats.Cost{}
			return req
		}
		read := func(use func(context.Context, source.Source) error) {
			s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error { return use(ctx, m.Graph("").Read()) }))
		}
		estimate := func(req source.Request) (size source.Size) {
			read(func(ctx context.Context, from source.Source) error {
				sizes, err := from.Estimate(ctx, []source.Request{req})
				size = sizes[0]
				return err
			})
			return size
		}
		s.expect(estimate(inGraph("<x:tag>")) == source.Size{}, "an empty store has a size")
		s.must(change(s.Nodes[0], quads, nil))
		s.settle()

		near := func(got, want int64) bool { return 10*got >= 7*want && 7*got <= 10*want }
		tags := estimate(inGraph("<x:tag>"))
		s.expect(tags.Quads == 2*subjects && near(tags.Subjects, subjects) && near(tags.Objects, 2*subjects) && near(tags.Long, subjects),
			"the tags are estimated at %+v", tags)
		again := inGraph("<x:tag>")
		s.expect(estimate(again) == tags && again.Stats.RoundTrips.Load() == 0, "the estimate was not kept")

		all, groups := inGraph(""), map[rdf.Term]int64{}
		var count int64
		var found []rdf.Quad
		read(func(ctx context.Context, from source.Source) (err error) {
			count, err = from.Count(ctx, all)
			if err != nil {
				return err
			}
			found, err = drain(ctx, from.Star(star))
			if err != nil {
				return err
			}
			groups, err = story.CountBy(ctx, from, source.Request{Triples: []source.Triple{{}}, Merge: true}, source.Predicate)
			return err
		})
		s.expect(count == 3*subjects && all.Stats.Entries.Load() == 0, "the graph counts %d, from %d entries", count, all.Stats.Entries.Load())
		s.expect(groups["<x:kind>"] == subjects && groups["<x:tag>"] == 2*subjects, "the predicates count %v", groups)
		// A subject at the edge of a shard may come although it lacks an arm.
		s.expect(len(found) >= 3*subjects/kinds && len(found) < 4*subjects/kinds, "the star has %d quads", len(found))

		s.must(change(s.Nodes[0], []rdf.Quad{{S: "<x:s1>", P: "<x:kind>", O: "<x:kind1>", G: "<x:other>"}}, quads[:1]))
		read(func(ctx context.Context, from source.Source) error {
			req := source.Request{Triples: []source.Triple{{}}, Stats: &readstats.Cost{}}
			listed, err := listGraphs(ctx, from, req)
			s.expect(len(listed) == 2 && req.Stats.Entries.Load() < subjects/2, "%d graphs, from %d entries", len(listed), req.Stats.Entries.Load())
			return err
		})
		read(func(ctx context.Context, from source.Source) (err error) {
			count, err = from.Count(ctx, inGraph("<x:kind>"))
			return err
		})
		s.expect(count == subjects-1, "beside another graph, the kinds count %d", count)
	})
}

// Each triple fills a good part of a page, so pages end among its quads.
func TestMergedReadsSpanPages(t *testing.T) {
	const triples = 12
	var quads []rdf.Quad
	for i := range triples {
		for _, g := range []rdf.Term{"", "<x:g>"} {
			quads = append(quads, rdf.Quad{S: "<x:s>", P: "<x:p>", O: rdf.Literal(fmt.Sprint(i, strings.Repeat(".", 200<<10))), G: g})
		}
	}
	play(t, 1, 400, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			return compareMerged(ctx, m.Graph("").Read(), source.ForPattern(rdf.Pattern{S: "<x:s>"}), quads, source.Object)
		}))
	})
}

// The shards are smaller than most triples' quads, and some hold a single one.
func TestMergedReadsSpanShards(t *testing.T) {
	var quads []rdf.Quad
	for i := range 10 {
		object := rdf.Literal(fmt.Sprint(i, strings.Repeat(".", 300*(i%2))))
		for g := range 1 + i {
			quads = append(quads, rdf.Quad{S: "<x:s>", P: "<x:p>", O: object, G: rdf.IRI(fmt.Sprint("x:g", g))})
		}
	}
	play(t, 1, 2, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		s.settle()
		for _, pattern := range []rdf.Pattern{{}, {P: "<x:p>"}} {
			for _, at := range []source.Position{source.Subject, source.Predicate, source.Object} {
				s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
					return compareMerged(ctx, m.Graph("").Read(), source.ForPattern(pattern), quads, at)
				}))
			}
		}
	})
}

func TestTalliesCountAMergeOfOneGraph(t *testing.T) {
	var quads []rdf.Quad
	for i := range 200 {
		quads = append(quads, rdf.Quad{S: rdf.IRI(fmt.Sprint("x:s", i)), P: "<x:p>", O: "<x:o>", G: "<x:g>"})
	}
	play(t, 1, 400, func(s scene) {
		s.must(change(s.Nodes[0], quads, nil))
		s.must(s.Nodes[0].Do(func(ctx context.Context, m *swarm.Member) error {
			req := source.Request{Triples: []source.Triple{{}}, Merge: true, Stats: &readstats.Cost{}}
			count, err := m.Graph("").Read().Count(ctx, req)
			s.expect(count == 200 && req.Stats.Entries.Load() <= req.Stats.Shards.Load(), "%d triples, from %d entries", count, req.Stats.Entries.Load())
			return err
		}))
	})
}
