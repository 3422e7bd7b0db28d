package sparql

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/geometry"
	"github.com/triplemesh/triplemesh/internal/sparql/eval"
	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/search"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// prepareNearest serves ORDER BY a distance with a LIMIT through the spatial index. It runs the selection within wider and wider
// circles, and returns it for the first that has all the rows. It returns nil for any other selection, and once the index no longer helps.
func prepareNearest(ctx context.Context, s *syntax.Select, options plan.Options, config eval.Config) (*eval.Execution, error) {
	within := plan.Nearest(s)
	if within == nil || !config.Source.HasIndex(cue.Cells) {
		return nil, nil
	}
	for metres := range search.Circles(geometry.HalfWayRound) {
		planned, err := build(ctx, within(metres), options)
		if err != nil || !planned.SeeksNearest {
			return nil, err
		}
		trial, err := eval.New(ctx, planned, config)
		if err != nil {
			return nil, err
		}
		var found int64
		err = trial.Rows(func(rows []eval.Row) error {
			found += int64(len(rows))
			return nil
		})
		if err != nil {
			return nil, err
		}
		if found == s.Limit {
			return eval.New(ctx, planned, config)
		}
	}
	return nil, nil
}
