package reading

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// minCountedOffset is the least offset that is worth a round trip.
const minCountedOffset = 1024

// passesByCounting reports whether the request has a large offset, and reads one space in key order.
func (r *readSession) passesByCounting(req *source.Request) bool {
	return req.Offset >= minCountedOffset && len(req.Triples) > 0 && len(req.Objects) == 0 && req.Clue == nil && r.choose(req) == DHT
}

// offsetCursor has the holders count their way to an offset, which whole shards do from their tallies.
type offsetCursor struct {
	reader *readSession
	req    source.Request
	rest   source.Cursor
}

func (c *offsetCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	if c.rest == nil {
		req := c.req
		passed, start, err := c.pass(ctx)
		if err != nil {
			return nil, err
		}
		req.Offset -= passed
		c.rest = source.AfterOffset(req, func(req source.Request) source.Cursor {
			rows := c.reader.open(req, &protocol.Selection{})
			if start != nil {
				rows.shards.StartAt(start)
			}
			return rows
		})
	}
	return c.rest.Next(ctx)
}

// pass returns a key, or nil for the first, and how many quads come before it. They are no more than the offset.
func (c *offsetCursor) pass(ctx context.Context) (passed int64, start []byte, err error) {
	req := c.req
	req.Limit = req.Offset
	counts := c.reader.open(req, &protocol.Selection{Output: protocol.Selection_OUTPUT_COUNT})
	if counts.shards == nil || counts.err != nil {
		return 0, nil, counts.err
	}
	for passed < req.Offset {
		outputs, err := counts.shards.Next(ctx)
		if len(outputs) == 0 {
			return passed, start, err
		}
		for i, output := range outputs {
			// A row with terms is one that the holder could not decide on.
			sum, sure := passed, true
			err := rowcodec.Each(output, func(weight uint64, q rdf.Quad) { sum, sure = sum+int64(weight), sure && q.S == "" })
			if err != nil || !sure || sum > req.Offset {
				return passed, start, err
			}
			passed, start = sum, counts.shards.End(i)
		}
	}
	return passed, start, nil
}
