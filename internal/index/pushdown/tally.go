package pushdown

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/rdf"
)

// anyName stands where a fragment does not look.
const anyName rdf.Term = "_:any"

// fromTally returns how many matches a lone pattern has in a shard, and a quad that they all look like to
// the fragment, if the shard's tally and bounds tell.
func (r *runner) fromTally(part *shard.Reading) (like rdf.Quad, n uint64, known bool) {
	if r.fragment.BySubject || !part.Whole {
		return like, 0, false
	}
	terms, reads := [4]rdf.Term{anyName, anyName, anyName}, r.executor.Reads()
	if reads != [4]bool{} {
		shared := quadkey.SharedTerms(part.Spans.Hull())
		for at, term := range shared {
			if !reads[at] {
				continue
			}
			if term == "" || quadkey.IsReference(term) {
				return like, 0, false
			}
			terms[at] = term
		}
	}
	graph, n, known := r.selectedQuads(part)
	return rdf.Quad{S: terms[source.Subject], P: terms[source.Predicate], O: terms[source.Object], G: graph}, n, known
}

// selectedQuads returns how many of a shard's quads the pattern's graphs select, and one such graph, if no two of them can be the same match.
func (r *runner) selectedQuads(part *shard.Reading) (graph rdf.Term, n uint64, known bool) {
	pattern, tally, bounds := r.fragment.Root.Patterns()[0], part.Tally, part.Spans.Hull()
	graphs, merged := pattern.Graphs, pattern.Vars[source.Graph] == ""
	unnamed := merged && graphs.Contains("")
	inferred := unnamed && r.fragment.Inferred
	graphs.Within = r.fragment.Within
	if inferred && tally.Inferred > 0 || merged && (inferred || len(graphs.Only) != 1) && (quadkey.PartsTriple(bounds.Lo) || quadkey.PartsTriple(bounds.Hi)) {
		return "", 0, false
	}
	if unnamed && graphs.Contains("") {
		n = tally.Bare
	}
	named := tally.Live - tally.Bare - tally.Inferred
	if named == 0 || slices.Equal(graphs.Only, []rdf.Term{""}) {
		return "", n, true
	}
	if !merged && len(graphs.Only) == 0 && !graphs.Within.Hides() {
		return anyName, named, true
	}
	// The sum of the marks tells whether one graph has all the named quads.
	marks := tally.Graphs - tally.Inferred*quadkey.GraphMark([]byte(quadkey.InferredGraph))
	first, found := firstQuad(part)
	if n > 0 || !found || first.G.Kind() == rdf.KindNone || named*quadkey.GraphMark([]byte(first.G)) != marks {
		return "", 0, false
	}
	if !graphs.Contains(first.G) {
		return "", 0, true
	}
	return first.G, named, true
}

func firstQuad(part *shard.Reading) (q rdf.Quad, found bool) {
	part.Peek(part.Spans[0], func(e store.Entry) bool {
		if row := new(quadkey.Decoder).Decode(e.Key, nil); row != nil {
			q, found = row.Quad(), true
		}
		return false
	})
	return q, found
}

// runAlike sends the rows for so many matches that look like one quad. It reports whether it has, which a lack of memory may prevent.
func (r *runner) runAlike(part *shard.Reading, like rdf.Quad, n uint64) bool {
	if n == 0 {
		return true
	}
	rows, err := r.executor.RunAlike(part.Context(), like, int64(n))
	if err == nil {
		r.send(part, fragment.Result{Rows: rows})
	}
	return err == nil
}
