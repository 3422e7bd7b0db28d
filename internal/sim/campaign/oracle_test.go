package campaign

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/triplemesh/triplemesh/internal/index/balance"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/net/member"
	"github.com/triplemesh/triplemesh/internal/sim/story"
	"github.com/triplemesh/triplemesh/internal/sim/world"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/rdf"
)

// oracle keeps the same quads as the swarm, in a plain set.
type oracle struct {
	scene
	quads map[rdf.Quad]bool
}

func oneOf[T any](o *oracle, from ...T) T { return from[o.Rand.IntN(len(from))] }

func (o *oracle) object() rdf.Term {
	typed := func(text, name string) rdf.Term {
		return rdf.TypedLiteral(text, rdf.IRI("http://www.w3.org/2001/XMLSchema#"+name))
	}
	n := o.Rand.IntN(12) - 4
	word := oneOf(o, "Alex", "アレク", "Αλέξ", "اسكن", "", "a\x00") + oneOf(o, "andria", "polis", "ス", "", strings.Repeat("é", 200)+"polis")
	return oneOf(o,
		o.name("s", 20), rdf.Literal(word), rdf.LangLiteral(word, oneOf(o, "en", "ja")), typed(word, "token"),
		typed(fmt.Sprintf("%02d", n), oneOf(o, "integer", "int")), typed(fmt.Sprint(n, ".5"), oneOf(o, "decimal", "float", "double")),
		typed(fmt.Sprint(2000+n, "-01-01"), "date"), typed(fmt.Sprint(2000+n, "-01-01T00:00:00+09:00"), "dateTime"),
	)
}

func (o *oracle) name(kind string, among int) rdf.Term {
	return rdf.IRI(fmt.Sprint("x:", kind, o.Rand.IntN(among)))
}

func (o *oracle) quad() rdf.Quad {
	return rdf.Quad{S: oneOf(o, o.name("s", 20), o.name("s", 3), "_:b"), P: o.name("p", 3), O: o.object(), G: oneOf(o, "", "", o.name("g", 2), "_:g")}
}

func (o *oracle) sorted(keep func(rdf.Quad) bool) []rdf.Quad {
	return sortQuads(slices.DeleteFunc(slices.Collect(maps.Keys(o.quads)), func(q rdf.Quad) bool { return !keep(q) }))
}

func sortQuads(quads []rdf.Quad) []rdf.Quad {
	slices.SortFunc(quads, func(a, b rdf.Quad) int {
		return slices.Compare([]rdf.Term{a.S, a.P, a.O, a.G}, []rdf.Term{b.S, b.P, b.O, b.G})
	})
	return quads
}

// request returns one of the 16 patterns, at times with more conditions.
func (o *oracle) request(bound int, like rdf.Quad) source.Request {
	var pattern rdf.Pattern
	for i, at := range []*rdf.Term{&pattern.S, &pattern.P, &pattern.O, &pattern.G} {
		if bound>>i&1 == 1 {
			*at = source.Position(i).Of(like)
			if *at == "" {
				*at = rdf.DefaultGraph
			}
		}
	}
	req := source.ForPattern(pattern)
	for range oneOf(o, 0, 0, 1, 2) {
		text := []rune(o.object().Value() + "x")
		prefix, suffix := string(text[:o.Rand.IntN(len(text))]), string(text[o.Rand.IntN(len(text)):len(text)-1])
		req.Objects = append(req.Objects, oneOf(o,
			source.Range{Min: o.object()}, source.Range{Max: o.object()}, source.Range{Min: o.object(), Max: o.object()},
			source.Range{Prefix: prefix}, source.Range{Suffix: suffix}, source.Range{Prefix: prefix, Suffix: suffix}))
	}
	req.SubjectPrefix = oneOf(o, "", "", "", "x:s1")
	req.Graphs.Named = o.Rand.IntN(8) == 0
	return req
}

func (o *oracle) compare(ctx context.Context, from source.Source, req source.Request) error {
	want := o.sorted(func(q rdf.Quad) bool { return req.Triples[0].Matches(q) && req.Admits(q) })
	got, err := drain(ctx, from.Scan(req))
	if err != nil || !slices.Equal(sortQuads(got), want) {
		return fmt.Errorf("a scan gives %d quads, want %d (%w)", len(got), len(want), err)
	}
	at := source.Position(o.Rand.IntN(4))
	if err := compareCounts(ctx, from, req, want, at); err != nil {
		return err
	}
	if len(want) > 0 {
		sifted := req
		sifted.AmongAt, sifted.Among = at, []rdf.Term{at.Of(oneOf(o, want...)), "<x:absent>"}
		unwanted := func(q rdf.Quad) bool { return at.Of(q) != sifted.Among[0] }
		got, err := drain(ctx, from.Scan(sifted))
		if err != nil || !slices.Equal(sortQuads(slices.DeleteFunc(got, unwanted)), slices.DeleteFunc(slices.Clone(want), unwanted)) {
			return fmt.Errorf("a scan among %.80q loses quads (%w)", sifted.Among, err)
		}
	}
	if from.CanMerge(req) {
		if err := compareMerged(ctx, from, req, want, source.Position(o.Rand.IntN(3))); err != nil {
			return fmt.Errorf("with the graphs merged, %w", err)
		}
	}
	req.Limit = 3
	got, err = drain(ctx, from.Scan(req))
	if err != nil || len(got) != min(3, len(want)) {
		return fmt.Errorf("a limit of 3 gives %d of %d quads (%w)", len(got), len(want), err)
	}
	return nil
}

func compareCounts(ctx context.Context, from source.Source, req source.Request, want []rdf.Quad, at source.Position) error {
	if count, err := from.Count(ctx, req); err != nil || count != int64(len(want)) {
		return fmt.Errorf("the count is %d, want %d (%w)", count, len(want), err)
	}
	// Merged triples have lost their graphs.
	listed, err := listGraphs(ctx, from, req)
	if graphs := slices.Compact(slices.Sorted(slices.Values(source.Graph.OfEach(want)))); err != nil || !req.Merge && !slices.Equal(listed, graphs) {
		return fmt.Errorf("the graphs are listed as %q, want %q (%w)", listed, graphs, err)
	}
	if !story.FitsFragment(from, req) {
		return nil
	}
	return story.CompareGroups(ctx, from, req, want, at)
}

// listGraphs returns each once, in order.
func listGraphs(ctx context.Context, from source.Source, req source.Request) (listed []rdf.Term, err error) {
	err = from.ListGraphs(ctx, req, func(graphs []rdf.Term) error {
		listed = append(listed, graphs...)
		return nil
	})
	slices.Sort(listed)
	return slices.Compact(listed), err
}

func compareMerged(ctx context.Context, from source.Source, req source.Request, quads []rdf.Quad, at source.Position) error {
	triplesOf := func(quads []rdf.Quad) (triples []rdf.Quad) {
		for _, q := range quads {
			triples = append(triples, rdf.Quad{S: q.S, P: q.P, O: q.O})
		}
		return sortQuads(triples)
	}
	want := slices.Compact(triplesOf(quads))
	req.Merge = true
	if got, err := drain(ctx, from.Scan(req)); err != nil || !slices.Equal(triplesOf(got), want) {
		return fmt.Errorf("a scan gives %d triples, want %d (%w)", len(got), len(want), err)
	}
	req.SkipObjects = true
	if got, err := drain(ctx, from.Scan(req)); err != nil || len(got) != len(want) {
		return fmt.Errorf("a scan without objects gives %d triples, want %d (%w)", len(got), len(want), err)
	}
	req.SkipObjects = false
	return compareCounts(ctx, from, req, want, at)
}

// The reads run while the splits, merges and moves that the writes set off are under way.
func TestBothIndexesAgreeWithASet(t *testing.T) {
	for i, policy := range balance.Policies {
		o := &oracle{scene{world.New(uint64(i), member.Settings{Replicas: 3, Bucket: 4 + 3*i, Balance: policy, RepairAfter: settleTime})}, map[rdf.Quad]bool{}}
		err := o.Run(func() error {
			for range 1 + (i+3)%5 {
				o.Add()
			}
			for round := range 8 {
				o.round(round%4 == 3)
			}
			return nil
		})
		if err != nil {
			t.Errorf("policy %s: %v", policy, err)
		}
	}
}

func (o *oracle) round(shrink bool) {
	var puts []rdf.Quad
	for range 40 {
		q := o.quad()
		if len(puts) > 0 && o.Rand.IntN(3) == 0 {
			twin := puts[len(puts)-1]
			q.S, q.P, q.O = twin.S, twin.P, twin.O
		}
		puts = append(puts, q)
	}
	deletes := o.sorted(func(rdf.Quad) bool { return true })
	o.Rand.Shuffle(len(deletes), func(i, j int) { deletes[i], deletes[j] = deletes[j], deletes[i] })
	if !shrink {
		deletes = deletes[:len(deletes)/10]
	}
	o.must(change(oneOf(o, o.Nodes...), puts, deletes))
	for _, q := range deletes {
		delete(o.quads, q)
	}
	for _, q := range puts {
		o.quads[q] = true
	}
	for bound := range 16 {
		req := o.request(bound, oneOf(o, oneOf(o, puts...), oneOf(o, puts...), o.quad()))
		for _, via := range []reading.Index{reading.DHT, reading.CAN} {
			err := oneOf(o, o.Nodes...).Do(func(ctx context.Context, m *swarm.Member) error {
				return o.compare(ctx, m.Graph(via).Read(), req)
			})
			o.expect(err == nil, "via %s, %+.60v: %v", via, req, err)
		}
	}
}
