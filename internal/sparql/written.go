package sparql

import (
	"cmp"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
	"github.com/triplemesh/triplemesh/rdf"
)

// graphsWritten lists the graphs that an operation names for changing, whether or not it will find anything to change.
func graphsWritten(op syntax.Operation) (graphs []rdf.Term) {
	switch op := op.(type) {
	case *syntax.DeleteData:
		for _, q := range op.Quads {
			graphs = append(graphs, q.G)
		}
	case *syntax.Modify:
		for _, q := range slices.Concat(op.Delete, op.Insert) {
			if q.G.Var == "" {
				graphs = append(graphs, cmp.Or(q.G.Term, op.With))
			}
		}
	case *syntax.Load:
		graphs = append(graphs, op.Into)
	case *syntax.Create:
		graphs = append(graphs, op.Graph)
	case *syntax.Clear:
		if op.Scope == syntax.ScopeGraph || op.Scope == syntax.ScopeDefault {
			graphs = append(graphs, op.Graph)
		}
	case *syntax.Transfer:
		graphs = append(graphs, op.To)
		if op.Verb == "MOVE" {
			graphs = append(graphs, op.From)
		}
	}
	return slices.Compact(graphs)
}
