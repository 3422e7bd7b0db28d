package graph

import (
	"bytes"
	"context"
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/rdf"
)

// An inferred triple is a quad in quadkey.InferredGraph. A read that asks for
// them shows each in the unnamed graph, unless its twin, the same triple, is
// asserted there. In Atlas the twin's key comes just before, so the holder can
// tell. Where it cannot, it sends the row as it is stored and the reader looks.

var inferredGraph = []byte(quadkey.InferredGraph)

func isInferred(row *quadkey.Row) bool {
	return string(row[source.Graph]) == string(quadkey.InferredGraph)
}

// WriteInferred starts a write of inferred triples. It ignores the graphs of its quads.
func (s Store) WriteInferred() source.Write {
	return &write{store: s, log: s.Shards.NewWrite(), inferred: true}
}

// unveil moves an inferred row to the unnamed graph, unless its twin has just been
// visited. sure is false if the reader must have the row as it is stored.
func (s *selector) unveil(key []byte, row *quadkey.Row) (shown, sure bool) {
	if len(row[source.Graph]) == 0 {
		s.lastBare = append(s.lastBare[:0], key[:len(key)-1]...)
	}
	if !isInferred(row) {
		return true, true
	}
	row[source.Graph] = nil
	if key[0] == keyspace.CAN {
		return true, false
	}
	triple := key[:len(key)-len(inferredGraph)-1]
	return !bytes.Equal(triple, s.lastBare), !liesAmong(s.part.Spans[0].Lo, triple) && !quadkey.IsReference(row[source.Object])
}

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
		if c.doubtful(q) {
			keys = append(keys, region.Point(quadkey.AppendSPO(nil, twinOf(q))))
		}
	}
	asserted := map[rdf.Quad]bool{}
	if err := c.fetch(ctx, region.Union(keys), func(q rdf.Quad) { asserted[twinOf(q)] = true }); err != nil {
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
