package shacl_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/shacl"
	"github.com/triplemesh/triplemesh/internal/shacl/shacltest"
	"github.com/triplemesh/triplemesh/internal/sparql/bulk"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/memory"
	"github.com/triplemesh/triplemesh/rdf"
)

const prologue = `@prefix : <e:> . @prefix sh: <http://www.w3.org/ns/shacl#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
@prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
`

var unnamed = source.Graphs{Only: []rdf.Term{""}}

func parse(t testing.TB, trig string) (quads []rdf.Quad) {
	t.Helper()
	err := rdfio.Parse(t.Context(), strings.NewReader(prologue+trig), rdfio.Options{Format: rdfio.TriG}, func(batch []rdf.Quad) error {
		quads = append(quads, batch...)
		return nil
	})
	if err != nil {
		t.Fatalf("%v in\n%s", err, trig)
	}
	return quads
}

func sourceOf(t testing.TB, quads []rdf.Quad) source.Source {
	t.Helper()
	store := memory.New(memory.Options{})
	if _, err := bulk.Apply(t.Context(), store, bulk.Options{}, func(c *bulk.Change) error { return c.Put(t.Context(), quads) }); err != nil {
		t.Fatal(err)
	}
	return store.Read()
}

func compileQuads(t testing.TB, quads []rdf.Quad) (*shacl.Shapes, error) {
	graph := shacl.NewGraph(nil)
	if err := graph.Add(t.Context(), quads); err != nil {
		t.Fatal(err)
	}
	return shacl.Compile(t.Context(), graph, map[string]string{"": "e:"})
}

func compile(t testing.TB, shapes string) *shacl.Shapes {
	t.Helper()
	compiled, err := compileQuads(t, parse(t, shapes))
	if err != nil {
		t.Fatalf("%v in\n%s", err, shapes)
	}
	return compiled
}

func validate(t testing.TB, shapes, data string) (*shacl.Report, error) {
	t.Helper()
	return compile(t, shapes).Validate(t.Context(), sourceOf(t, parse(t, data)), shacl.Options{Graphs: unnamed})
}

// selecting is a SPARQL constraint, to stand among the properties of a shape.
func selecting(query string) string {
	return `sh:sparql [ sh:select """PREFIX : <e:> ` + query + ` """ ]`
}

// brief spells the focus node and the value of each result, in order.
func brief(report *shacl.Report) string {
	var results []string
	for _, r := range report.Results {
		results = append(results, strings.TrimSuffix(strings.TrimPrefix(r.Focus.Value(), "e:")+"="+strings.TrimPrefix(r.Value.Value(), "e:"), "="))
	}
	slices.Sort(results)
	return strings.Join(results, " ")
}

// tally counts the results by all that tells them apart.
func tally(report *shacl.Report) map[string]int {
	counts := map[string]int{}
	for _, r := range report.Results {
		path := ""
		if r.Path != nil {
			path = r.Path.String()
		}
		counts[fmt.Sprint(r.Focus, " ", path, " ", r.Value, " ", r.Shape, " ", r.Component, " ", r.Constraint)]++
	}
	return counts
}

// countingSource counts the calls that may cost a round trip, and the quads that come of them. It runs no fragments.
type countingSource struct {
	source.Source
	calls, quads atomic.Int64
}

type countingCursor struct {
	source.Cursor
	quads *atomic.Int64
}

func (c countingCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	quads, err := c.Cursor.Next(ctx)
	c.quads.Add(int64(len(quads)))
	return quads, err
}

func (s *countingSource) Scan(req source.Request) source.Cursor {
	s.calls.Add(1)
	return countingCursor{s.Source.Scan(req), &s.quads}
}

func (s *countingSource) Star(req source.StarRequest) source.Cursor {
	s.calls.Add(1)
	return countingCursor{s.Source.Star(req), &s.quads}
}

func (s *countingSource) Count(ctx context.Context, req source.Request) (int64, error) {
	s.calls.Add(1)
	return s.Source.Count(ctx, req)
}

func (s *countingSource) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	s.calls.Add(1)
	return s.Source.Estimate(ctx, reqs)
}

func TestW3C(t *testing.T) {
	for _, size := range []int{0, 1} {
		t.Run(fmt.Sprint("batch size ", size), func(t *testing.T) {
			shacltest.RunW3C(t, func(t *testing.T, shapes, data []rdf.Quad) (quads []rdf.Quad, err error) {
				compiled, err := compileQuads(t, shapes)
				if err != nil {
					return nil, err
				}
				report, err := compiled.Validate(t.Context(), sourceOf(t, data), shacl.Options{BatchSize: size})
				if err != nil {
					return nil, err
				}
				for batch := range report.Quads() {
					quads = append(quads, batch...)
				}
				return quads, nil
			})
		})
	}
}
