package reading

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// Digest has the holders sum up the hashes of the graph's keys in the CAN, where each graph lies together.
func (r *readSession) Digest(ctx context.Context, graph rdf.Term) (sum uint64, err error) {
	c := &rowCursor{reader: r}
	c.start(&protocol.Selection{Output: protocol.Selection_OUTPUT_CENSUS}, quadkey.CANSet(new(source.ForPattern(rdf.Pattern{G: graph}))))
	for {
		rows, err := c.Next(ctx)
		if len(rows) == 0 {
			return sum, err
		}
		for i, row := range rows {
			if row.G != quadkey.InferredGraph {
				sum += uint64(c.weights[i])
			}
		}
	}
}
