package reading

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"unsafe"

	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/index/rowcodec"
	"github.com/triplemesh/triplemesh/internal/index/selection"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// maxDecoded is the most rows in a batch, which keeps it in the processor's cache.
const maxDecoded = 4096

// decoded is a batch of rows.
type decoded struct {
	rows    []rdf.Quad
	weights []int64
}

var decodedPool = sync.Pool{New: func() any { return new(decoded) }}

// rowCursor turns holders' output into quads, fetching the text of long objects.
type rowCursor struct {
	reader *readSession
	req    source.Request
	// shards is nil once the holders have sent all, or if the outputs come from elsewhere.
	shards *shard.Cursor
	err    error
	given  int64

	// outputs wait for unread to be decoded.
	outputs [][]byte
	unread  rowcodec.Reader
	// batch is nil before the first rows and after the last. The first taken of its rows are done with.
	batch *decoded
	taken int
	// weights go with the batch that Next last returned.
	weights []int64

	// keepsReferences says that no long object is fetched.
	keepsReferences bool
	// resolvable is how many long objects to fetch next, once some have been.
	resolvable int
	// bound maps references to the long objects that the request itself names.
	bound map[rdf.Term]rdf.Term
	test  func(rdf.Quad) bool
	// parted holds the triples that have come in rows that may repeat.
	parted map[string]bool
}

func (c *rowCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	for c.err == nil && c.hasMore() && (c.req.Limit == 0 || c.given < c.req.Limit) {
		if c.batch == nil || c.taken == len(c.batch.rows) {
			c.err = c.fill(ctx)
			continue
		}
		rows, start, references := c.batch.rows, c.taken, 0
		for ; c.taken < len(rows) && references < cmp.Or(c.resolvable, firstResolved); c.taken++ {
			if !c.keepsReferences && quadkey.IsReference(rows[c.taken].O) {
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
		c.given += int64(len(quads))
		if len(quads) > 0 {
			return quads, nil
		}
	}
	if c.batch != nil {
		decodedPool.Put(c.batch)
		c.batch = nil
	}
	return nil, c.err
}

// hasMore reports whether there are rows at hand, or holders to ask.
func (c *rowCursor) hasMore() bool {
	return c.shards != nil || len(c.outputs) > 0 || c.unread.Rest != "" || c.batch != nil && c.taken < len(c.batch.rows)
}

// fill decodes the next batch, asking the holders for more if none is left.
func (c *rowCursor) fill(ctx context.Context) (err error) {
	if c.unread.Rest == "" && len(c.outputs) == 0 {
		c.outputs, err = c.shards.Next(ctx)
		if len(c.outputs) == 0 {
			c.shards = nil
			return err
		}
	}
	if c.batch == nil {
		c.batch = decodedPool.Get().(*decoded)
	}
	rows, weights := c.batch.rows[:0], c.batch.weights[:0]
	for len(rows) < maxDecoded && err == nil {
		if c.unread.Rest == "" {
			if len(c.outputs) == 0 {
				break
			}
			// Nobody changes an output once its program has returned.
			c.unread = rowcodec.Reader{Rest: rdf.Term(unsafe.String(&c.outputs[0][0], len(c.outputs[0])))}
			c.outputs = c.outputs[1:]
		}
		rows = append(rows, rdf.Quad{})
		var weight uint64
		weight, err = c.unread.Next(&rows[len(rows)-1])
		if c.req.Merge && weight == selection.MayRepeatWeight {
			weight = 1
			if !c.firstOfTriple(rows[len(rows)-1]) {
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

// eachRow visits the rows as the holders send them.
func eachRow(ctx context.Context, cursor *shard.Cursor, visit func(weight uint64, q rdf.Quad)) error {
	for {
		outputs, err := cursor.Next(ctx)
		if len(outputs) == 0 {
			return err
		}
		for _, output := range outputs {
			if err := rowcodec.Each(output, visit); err != nil {
				return err
			}
		}
	}
}

// firstOfTriple reports whether a row that may repeat has come for the first time.
func (c *rowCursor) firstOfTriple(q rdf.Quad) bool {
	triple := strings.Join([]string{string(q.S), string(q.P), string(quadkey.Short(q.O))}, "\x00")
	if c.parted[triple] {
		return false
	}
	if c.parted == nil {
		c.parted = map[string]bool{}
	}
	c.parted[triple] = true
	return true
}
