package sparqltest

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/source/restrict"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// RunRandomWithinRights is RunRandom for callers with random rights. The store has all of a seed's graphs, and the
// requests are made up from them all. The naive evaluator is given only those that the caller may read.
func RunRandomWithinRights(t *testing.T, whole source.Store, seeds int) eval.Trace {
	var counts tally
	made, refused := 0, 0
	for seed := 1; seed <= seeds; seed++ {
		t.Run(fmt.Sprintf("seed%d", seed), func(t *testing.T) {
			g := newGenerator(uint64(seed))
			allowed := g.rights(t)
			t.Log(allowed)
			all := g.quads
			fill(t, whole, all)
			var queries, updates []string
			for range queriesPerSeed {
				queries = append(queries, g.query())
			}
			for range updatesPerSeed {
				updates = append(updates, g.update())
			}
			g.quads = slices.DeleteFunc(slices.Clone(all), func(q rdf.Quad) bool { return !allowed.Read.Has(q.G) })
			c := newRandomTest(t, restrict.Store(whole, allowed, nil), g, &counts)
			for _, text := range queries {
				c.checkQuery(text)
			}
			for _, text := range updates {
				if c.checkUpdateWithin(whole, all, allowed, text) {
					made++
				} else {
					refused++
				}
			}
		})
	}
	t.Logf("compared %d queries, of which %d had solutions; %d updates were made and %d not", counts.compared, counts.telling, made, refused)
	if counts.telling < counts.compared/5 || made == 0 || refused == 0 {
		t.Error("the run proves too little")
	}
	return counts.paths
}

func (g *generator) rights(t *testing.T) rights.Rights {
	var read, write []string
	for _, pattern := range []string{"default", namespace + "g", namespace + "h*", namespace + "a"} {
		if g.chance(35) {
			write = append(write, pattern)
		} else if g.chance(25) {
			read = append(read, pattern)
		}
	}
	if g.chance(15) {
		read = append(read, namespace+"*")
	}
	allowed, err := rights.Parse(read, write)
	if err != nil {
		t.Fatal(err)
	}
	return allowed
}

// checkUpdateWithin reports whether the update was made. One that is not must change nothing, and one that is must change only what may be written.
func (c randomTest) checkUpdateWithin(whole source.Store, all []rdf.Quad, allowed rights.Rights, text string) bool {
	update, err := syntax.ParseUpdate(prologue+text, syntax.Options{})
	if err != nil {
		c.t.Fatalf("%v\n%s", err, text)
	}
	want, respelled, err := naiveUpdate(c.quads, update, text)
	if err != nil || respelled {
		return false
	}
	want = append(want, without(all, c.quads)...)
	fill(c.t, whole, all)
	_, err = c.engine.Update(c.t.Context(), prologue+text, sparql.Options{})
	got, made := contents(c.t, whole), err == nil
	if _, noGraph := errors.AsType[*sparql.OperationError](err); noGraph || errors.Is(err, fault.ErrForbidden) {
		want, err = all, nil
	}
	if err == nil {
		err = sameGraph(got, want)
	}
	if changed := append(without(got, all), without(all, got)...); slices.ContainsFunc(changed, func(q rdf.Quad) bool { return !allowed.Write.Has(q.G) }) {
		err = errors.New("it has changed a graph that may not be written")
	}
	if err != nil {
		c.t.Errorf("%s\n%v", text, err)
	}
	return made
}
