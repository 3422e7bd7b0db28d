package reading

import (
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// A read that asks for inferred triples shows each in the unnamed graph, unless its twin, the same triple, is
// asserted there. A holder that cannot tell sends the row as it is stored, and the twin is looked for here.

// doubtful reports whether a row from a holder still needs its twin looked for.
func (c *rowCursor) doubtful(q rdf.Quad) bool { return c.req.Inferred && q.G == quadkey.InferredGraph }

// shown returns a row as the caller is to see it.
func (c *rowCursor) shown(q rdf.Quad) rdf.Quad {
	if c.doubtful(q) {
		q.G = ""
	}
	return q
}

func twinOf(q rdf.Quad) rdf.Quad { return rdf.Quad{S: q.S, P: q.P, O: quadkey.Short(q.O)} }

// dropTwins leaves out the doubtful rows that are also asserted, and moves the others to the unnamed graph.
func (c *rowCursor) dropTwins(ctx context.Context, quads []rdf.Quad) ([]rdf.Quad, error) {
	if !c.req.Inferred || !slices.ContainsFunc(quads, c.doubtful) {
		return quads, nil
	}
	var keys []region.Span
	for _, q := range quads {
		if c.doubtful(q) && c.req.Graphs.Within.Passes("") {
			keys = append(keys, region.Point(quadkey.SPOKey(twinOf(q))))
		}
	}
	asserted := map[rdf.Quad]bool{}
	if err := c.fetch(ctx, region.Union(keys), true, func(q rdf.Quad) { asserted[twinOf(q)] = true }); err != nil {
		return nil, err
	}
	kept := 0
	for i, q := range quads {
		if !c.doubtful(q) || !asserted[twinOf(q)] {
			quads[kept], c.weights[kept] = c.shown(q), c.weights[i]
			kept++
		}
	}
	return quads[:kept], nil
}
