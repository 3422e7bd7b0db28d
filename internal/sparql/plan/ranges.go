package plan

import (
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/sparql/syntax"
)

// RangesOf returns ranges of which a variable must lie in one for some filters all to be true, or nil if they rule out nothing.
// variable names it in the scope of each filter.
func RangesOf(filters []syntax.Expr, variable []syntax.Var) (ranges []source.Range) {
	for i, filter := range filters {
		if own := hintsOf(filter)[variable[i]]; len(own) > 0 {
			ranges = intersect(ranges, own)
		}
	}
	return ranges
}
