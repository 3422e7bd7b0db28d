package graph

import (
	"cmp"
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/quadkey"
	"github.com/triplemesh/triplemesh/internal/region"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/source"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// Long objects are fetched a few at a time at first, and then as many as are likely to fit resolveBytes.
const (
	firstResolved = 16
	maxResolved   = 1024
	resolveBytes  = 16 << 20
)

// rowCursor turns holders' output into quads, fetching the text of long objects.
type rowCursor struct {
	reader *reader
	req    source.Request
	shards *shard.Cursor
	err    error
	given  int64

	// rows and rowWeights are the decoded output; the first taken are done with.
	rows       []rdf.Quad
	rowWeights []int64
	taken      int
	// weights go with the batch that Next last returned.
	weights []int64

	// resolvable is how many long objects to fetch next, once some have been.
	resolvable int
	// bound maps references to the long objects that the request itself names.
	bound map[rdf.Term]rdf.Term
	test  func(rdf.Quad) bool
}

func (c *rowCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	for c.err == nil && c.shards != nil && (c.req.Limit == 0 || c.given < c.req.Limit) {
		if c.taken == len(c.rows) {
			c.err = c.fill(ctx)
			continue
		}
		start, references := c.taken, 0
		for ; c.taken < len(c.rows) && references < cmp.Or(c.resolvable, firstResolved); c.taken++ {
			if quadkey.IsReference(c.rows[c.taken].O) {
				references++
			}
		}
		quads := c.rows[start:c.taken]
		c.weights = c.rowWeights[start:c.taken]
		if references > 0 {
			quads, c.err = c.resolve(ctx, quads)
		}
		if c.err == nil {
			quads, c.err = c.dropTwins(ctx, quads)
		}
		if c.req.Limit > 0 {
			quads = quads[:min(int64(len(quads)), c.req.Limit-c.given)]
		}
		if c.given += int64(len(quads)); len(quads) > 0 {
			return quads, nil
		}
	}
	return nil, c.err
}

func (c *rowCursor) fill(ctx context.Context) error {
	outputs, err := c.shards.Next(ctx)
	if len(outputs) == 0 {
		c.shards = nil
		return err
	}
	c.rows, c.rowWeights, c.taken = c.rows[:0], c.rowWeights[:0], 0
	for _, output := range outputs {
		err := readRows(output, func(weight uint64, q rdf.Quad) {
			c.rows, c.rowWeights = append(c.rows, q), append(c.rowWeights, int64(weight))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// sum adds up the weights, stopping early at enough, unless that is 0.
func (c *rowCursor) sum(ctx context.Context, enough int64) (total int64, err error) {
	for enough == 0 || total < enough {
		quads, err := c.Next(ctx)
		if len(quads) == 0 {
			return total, err
		}
		for _, weight := range c.weights[:len(quads)] {
			total += weight
		}
	}
	return total, nil
}

// resolve replaces references by their text, and applies the tests that the
// holders could not. A quad that its subject's shard lacks is being written or
// deleted right now, and is left out.
func (c *rowCursor) resolve(ctx context.Context, quads []rdf.Quad) ([]rdf.Quad, error) {
	if c.bound == nil {
		c.bound = map[rdf.Term]rdf.Term{}
		for _, t := range c.req.Triples {
			if short := quadkey.Short(t.O); short != t.O {
				c.bound[short] = t.O
			}
		}
		var err error
		if c.test, err = wholeQuadTest(&c.req, c.reader.CompileFilter); err != nil {
			return nil, err
		}
	}
	var spans []region.Span
	for _, q := range quads {
		if quadkey.IsReference(q.O) && c.bound[q.O] == "" {
			spans = append(spans, region.Point(quadkey.AppendSPO(nil, q)))
		}
	}
	texts := map[rdf.Term]rdf.Term{}
	if err := c.fetch(ctx, region.Union(spans), func(q rdf.Quad) { texts[quadkey.Short(q.O)] = q.O }); err != nil {
		return nil, err
	}
	longest := 1
	for _, text := range texts {
		longest = max(longest, len(text))
	}
	c.resolvable = max(1, min(maxResolved, resolveBytes/longest))
	kept := 0
	for i, q := range quads {
		if quadkey.IsReference(q.O) {
			if text := c.bound[q.O]; text != "" {
				q.O = text
			} else {
				q.O = texts[q.O]
			}
			if q.O == "" || c.test != nil && !c.test(c.shown(q)) {
				continue
			}
		}
		quads[kept], c.weights[kept] = q, c.weights[i]
		kept++
	}
	return quads[:kept], nil
}

// fetch visits the quads of some S entries, asserted or inferred.
func (c *rowCursor) fetch(ctx context.Context, keys region.Spans, visit func(rdf.Quad)) error {
	program, err := proto.Marshal(&protocol.Selection{Limit: noLimit, Window: Window{Always, Always}.wire()})
	if err != nil {
		return err
	}
	cursor := c.reader.session.Read(program, c.req.Stats, region.Set{Spans: keys})
	for {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return err
		}
		for _, output := range outputs {
			if err := readRows(output, func(_ uint64, q rdf.Quad) { visit(q) }); err != nil {
				return err
			}
		}
	}
}
