package reading

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/selection"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// Long objects are fetched a few at a time at first, and then as many as are likely to fit resolveBytes.
const (
	firstResolved = 16
	maxResolved   = 1024
	resolveBytes  = 16 << 20
)

// resolve replaces references by their text, and applies the tests that the
// holders could not. Outside a snapshot, a quad that its subject's shard lacks is
// being written or deleted right now, and is left out.
func (c *rowCursor) resolve(ctx context.Context, quads []rdf.Quad) ([]rdf.Quad, error) {
	if c.bound == nil {
		c.bound = map[rdf.Term]rdf.Term{}
		for _, t := range c.req.Triples {
			if short := quadkey.Short(t.O); short != t.O {
				c.bound[short] = t.O
			}
		}
		c.test = selection.WholeQuadTest(&c.req)
	}
	var spans []region.Span
	for _, q := range quads {
		if quadkey.IsReference(q.O) && c.bound[q.O] == "" {
			spans = append(spans, c.textKeys(q))
		}
	}
	texts := map[rdf.Term]rdf.Term{}
	if err := c.fetch(ctx, region.Union(spans), true, func(q rdf.Quad) { texts[quadkey.Short(q.O)] = q.O }); err != nil {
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

// textKeys returns where a long object's text is. A merged triple stays for as long as any of its quads does.
func (c *rowCursor) textKeys(q rdf.Quad) region.Span {
	key := quadkey.SPOKey(q)
	if c.req.Merge {
		return region.Prefix(key[:len(key)-len(q.G)-1])
	}
	return region.Point(key)
}

// fetch visits the quads of some S entries, asserted or inferred. follows is as in shard.Cursor.Follow.
func (c *rowCursor) fetch(ctx context.Context, keys region.Spans, follows bool, visit func(rdf.Quad)) error {
	program, err := proto.Marshal(&protocol.Selection{Limit: noLimit, Window: Window{Always, Always}.wire()})
	if err != nil {
		return err
	}
	cursor := c.reader.session.Read(program, c.req.Stats, region.Set{Spans: keys})
	if follows {
		cursor.Follow()
	}
	return eachRow(ctx, cursor, func(_ uint64, q rdf.Quad) { visit(q) })
}
