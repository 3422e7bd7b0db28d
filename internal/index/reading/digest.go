package reading

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
)

// Digest has the holders sum up the hashes of the graphs' keys in the CAN, where each graph lies together.
func (r *readSession) Digest(ctx context.Context, graphs source.Graphs) (sum uint64, err error) {
	c := &rowCursor{reader: r}
	c.start(&protocol.Selection{Output: protocol.Selection_OUTPUT_CENSUS}, quadkey.CANSet(&source.Request{Graphs: graphs}))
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
