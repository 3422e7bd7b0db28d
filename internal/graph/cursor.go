package graph

import (
	"cmp"
	"context"
	"sync"
	"unsafe"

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

// maxDecoded is the most rows in a batch, which keeps it in the processor's cache.
const maxDecoded = 4096

// decoded is a batch of rows.
type decoded struct {
	rows    []rdf.Quad
	weights []int64
}

var spareDecoded = sync.Pool{New: func() any { return new(decoded) }}

// rowCursor turns holders' output into quads, fetching the text of long objects.
type rowCursor struct {
	reader *reader
	req    source.Request
	shards *shard.Cursor
	err    error
	given  int64

	// outputs wait for unread to be decoded.
	outputs [][]byte
	unread  rowReader
	// batch is nil before the first rows and after the last. The first taken of its rows are done with.
	batch *decoded
	taken int
	// weights go with the batch that Next last returned.
	weights []int64

	// resolvable is how many long objects to fetch next, once some have been.
	resolvable int
	// bound maps references to the long objects that the request itself names.
	bound map[rdf.Term]rdf.Term
	test  func(rdf.Quad) bool
	// parted holds the triples that have come in rows that may repeat.
	parted map[string]bool
}

func (c *rowCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	for c.err == nil && c.shards != nil && (c.req.Limit == 0 || c.given < c.req.Limit) {
		if c.batch == nil || c.taken == len(c.batch.rows) {
			c.err = c.fill(ctx)
			continue
		}
		rows, start, references := c.batch.rows, c.taken, 0
		for ; c.taken < len(rows) && references < cmp.Or(c.resolvable, firstResolved); c.taken++ {
			if quadkey.IsReference(rows[c.taken].O) {
				references++
			}
		}
		quads := rows[start:c.taken]
		c.weights = c.batch.weights[start:c.taken]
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
	if c.batch != nil {
		spareDecoded.Put(c.batch)
		c.batch = nil
	}
	return nil, c.err
}

// fill decodes the next batch, asking the holders for more if none is left.
func (c *rowCursor) fill(ctx context.Context) (err error) {
	if c.unread.rest == "" && len(c.outputs) == 0 {
		if c.outputs, err = c.shards.Next(ctx); len(c.outputs) == 0 {
			c.shards = nil
			return err
		}
	}
	if c.batch == nil {
		c.batch = spareDecoded.Get().(*decoded)
	}
	rows, weights := c.batch.rows[:0], c.batch.weights[:0]
	for len(rows) < maxDecoded && err == nil {
		if c.unread.rest == "" {
			if len(c.outputs) == 0 {
				break
			}
			// Nobody changes an output once its program has returned.
			c.unread = rowReader{rest: rdf.Term(unsafe.String(&c.outputs[0][0], len(c.outputs[0])))}
			c.outputs = c.outputs[1:]
		}
		rows = append(rows, rdf.Quad{})
		var weight uint64
		weight, err = c.unread.next(&rows[len(rows)-1])
		if c.req.Merge && weight == mayRepeatWeight {
			if weight = 1; !c.firstOfTriple(rows[len(rows)-1]) {
				rows = rows[:len(rows)-1]
				continue
			}
		}
		weights = append(weights, int64(weight))
	}
	c.batch.rows, c.batch.weights, c.taken = rows, weights, 0
	return err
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
			spans = append(spans, c.textKeys(q))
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

// textKeys returns where a long object's text is. A merged triple stays for as long as any of its quads does.
func (c *rowCursor) textKeys(q rdf.Quad) region.Span {
	key := quadkey.AppendSPO(nil, q)
	if c.req.Merge {
		return region.Prefix(key[:len(key)-len(q.G)-1])
	}
	return region.Point(key)
}

// fetch visits the quads of some S entries, asserted or inferred.
func (c *rowCursor) fetch(ctx context.Context, keys region.Spans, visit func(rdf.Quad)) error {
	program, err := proto.Marshal(&protocol.Selection{Limit: noLimit, Window: Window{Always, Always}.wire()})
	if err != nil {
		return err
	}
	cursor := c.reader.session.Read(program, c.req.Stats, region.Set{Spans: keys})
	return eachRow(ctx, cursor, func(_ uint64, q rdf.Quad) { visit(q) })
}

// eachRow visits the rows as the holders send them.
func eachRow(ctx context.Context, cursor *shard.Cursor, visit func(weight uint64, q rdf.Quad)) error {
	for {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return err
		}
		for _, output := range outputs {
			if err := readRows(output, visit); err != nil {
				return err
			}
		}
	}
}
