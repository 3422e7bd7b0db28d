package story

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// FitsFragment reports whether a source can run a fragment that matches what a request selects.
func FitsFragment(from source.Source, req source.Request) bool {
	return source.FragmentsOf(from) != nil && len(req.Triples) == 1 && req.Triples[0].S == "" && len(req.Objects) == 0 && req.SubjectPrefix == "" &&
		(req.Merge || len(req.Graphs.Only) == 1 || req.Graphs.Named)
}

// CountBy has the holders count the quads of a request that FitsFragment, by their term at a position.
func CountBy(ctx context.Context, from source.Source, req source.Request, at source.Position) (map[rdf.Term]int64, error) {
	runner, triple := source.FragmentsOf(from), req.Triples[0]
	if runner == nil {
		return nil, errors.New("the source runs no fragments")
	}
	pattern := &source.Pattern{Vars: [4]syntax.Var{"s", "p", "o", "g"}, Predicate: triple.P, Graphs: req.Graphs}
	if triple.P != "" {
		pattern.Vars[source.Predicate] = ""
	}
	if triple.O != "" {
		pattern.Vars[source.Object], pattern.Objects = "", []rdf.Term{triple.O}
	}
	if req.Merge || len(req.Graphs.Only) == 1 {
		pattern.Vars[source.Graph] = ""
	}
	// A position without a variable has one term throughout.
	f, constant := source.Fragment{Root: &source.Node{Pattern: pattern}, Inferred: req.Inferred}, rdf.Quad{P: triple.P, O: triple.O}
	if key := pattern.Vars[at]; key != "" {
		f.Keys = []syntax.Var{key}
	} else if len(req.Graphs.Only) == 1 {
		constant.G = req.Graphs.Only[0]
	}
	cursor, counts := runner.RunFragment(source.FragmentRequest{Fragment: f, Stats: req.Stats}), map[rdf.Term]int64{}
	defer cursor.Close()
	for {
		rows, err := cursor.Next(ctx)
		if rows.Rows == 0 {
			return counts, err
		}
		for row := range rows.Rows {
			term := at.Of(constant)
			if len(f.Keys) > 0 {
				term = rows.Columns[0].Term(row)
			}
			counts[term] += rows.Weight(row)
		}
	}
}

// CompareGroups checks CountBy against the quads that the request should select.
func CompareGroups(ctx context.Context, from source.Source, req source.Request, quads []rdf.Quad, at source.Position) error {
	want := map[rdf.Term]int64{}
	for _, term := range at.OfEach(quads) {
		want[term]++
	}
	if got, err := CountBy(ctx, from, req, at); err != nil || !maps.Equal(got, want) {
		return fmt.Errorf("a fragment counts by position %d as %.40v, want %.40v (%w)", at, got, want, err)
	}
	return nil
}
