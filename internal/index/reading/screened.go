package reading

import (
	"cmp"
	"context"

	"github.com/triplemesh/triplemesh/internal/base/run"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// A shard's tally cannot count for a reader from whom some of its graphs are hidden. A fragment then counts
// in the segments' columns of graphs, which takes a small part of the time that decoding each key does.

func (r *readSession) countsByFragments(req *source.Request) bool {
	if !req.Graphs.Within.Hides() || len(req.Graphs.Only) > 0 || len(req.Triples) != 1 || r.Fragments() == nil {
		return false
	}
	t := req.Triples[0]
	return t == source.Triple{P: t.P} && !isImpossible(t) && len(req.Objects) == 0 && req.Clue == nil && req.SubjectPrefix == "" && !req.Merge && req.Limit == 0
}

// countByFragments counts the named graphs and the unnamed one at the same time.
func (r *readSession) countByFragments(ctx context.Context, req source.Request) (int64, error) {
	named := source.Pattern{Vars: [4]syntax.Var{"s", "", "o", "g"}, Predicate: req.Triples[0].P, Graphs: source.Graphs{Named: true}}
	if named.Predicate == "" {
		named.Vars[source.Predicate] = "p"
	}
	patterns := []source.Pattern{named}
	if !req.Graphs.Named && (req.Inferred || req.Graphs.Within.Passes("")) {
		unnamed := named
		unnamed.Vars[source.Graph], unnamed.Graphs = "", source.Graphs{Only: []rdf.Term{""}}
		patterns = append(patterns, unnamed)
	}
	var counts [2]int64
	var errs [2]error
	run.Each(r.Shards.Runtime, len(patterns), len(patterns), func(i int) {
		all := source.Sample{FragmentRequest: source.FragmentRequest{
			Fragment: source.Fragment{Root: &source.Node{Pattern: &patterns[i]}, Inferred: req.Inferred, Within: req.Graphs.Within}, Stats: req.Stats,
		}}
		counts[i], errs[i] = all.Count(ctx, r, r.RunFragment(all.FragmentRequest))
	})
	return counts[0] + counts[1], cmp.Or(errs[:]...)
}
