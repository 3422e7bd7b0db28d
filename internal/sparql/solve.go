package sparql

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/sparql/plan"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// Solve is Query for a caller that builds its own selections, and runs many of them on one Source.
// It passes the solutions to each in batches, which are valid until each returns. Only options.Account is charged.
func (e *Engine) Solve(ctx context.Context, from source.Source, s *syntax.Select, dataset plan.Dataset, options Options, each func([][]rdf.Term) error) error {
	config := e.config(from, options)
	config.Base = options.Base
	execution, err := prepare(ctx, s, plan.Options{Dataset: dataset, Cutting: options.Fragments}, config)
	if err != nil {
		return err
	}
	return execution.Rows(each)
}
