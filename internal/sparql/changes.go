package sparql

import (
	"context"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// changes turns a sequence of operations into one source.Write, in which a put
// outweighs a delete whatever their order.
//
// A delete therefore goes to the Write at once, and so does a put that no later
// operation could undo. Only what a later operation needs stays in memory.
type changes struct {
	write      *source.Transaction
	remembered memory.Holding
	overlay    *overlay
	result     UpdateResult
	// held are the puts that have not gone to the Write, and have not been undone.
	held map[rdf.Quad]struct{}

	// readLater and deletedLater say what the operations after this one do.
	readLater, deletedLater bool
	// puts and deletes are this operation's, which it must not see itself.
	puts, deletes []rdf.Quad
}

func newChanges(write *source.Transaction, account *memory.Account) *changes {
	return &changes{write: write, remembered: memory.Holding{Account: account}, overlay: newOverlay(), held: map[rdf.Quad]struct{}{}}
}

// view returns the quads as the finished operations left them. From the first call on, the write depends on what it reads.
func (c *changes) view() source.Source {
	if c.overlay.base == nil {
		c.overlay.base = c.write.Reads()
	}
	if len(c.overlay.changed) == 0 {
		return c.overlay.base
	}
	return c.overlay
}

func (c *changes) begin(readLater, deletedLater bool) {
	c.readLater, c.deletedLater = readLater, deletedLater
}

func (c *changes) put(ctx context.Context, quads []rdf.Quad) error {
	c.result.Inserted += int64(len(quads))
	if c.readLater || c.deletedLater {
		if err := c.remember(ctx, &c.puts, quads); err != nil {
			return err
		}
	}
	if c.deletedLater || len(quads) == 0 {
		return nil
	}
	return c.write.Put(ctx, quads)
}

func (c *changes) delete(ctx context.Context, quads []rdf.Quad) error {
	if len(quads) == 0 {
		return nil
	}
	c.result.Deleted += int64(len(quads))
	for _, q := range quads {
		delete(c.held, q)
	}
	if c.readLater {
		if err := c.remember(ctx, &c.deletes, quads); err != nil {
			return err
		}
	}
	return c.write.Delete(ctx, quads)
}

// bookkeepingBytes is what a quad takes in a list, in the overlay's map and indexes, and in held.
const bookkeepingBytes = 400

func (c *changes) remember(ctx context.Context, list *[]rdf.Quad, quads []rdf.Quad) error {
	clone := func(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }
	if err := c.remembered.Grow(ctx, sizeOf(quads)+bookkeepingBytes*int64(len(quads))); err != nil {
		return err
	}
	for _, q := range quads {
		*list = append(*list, rdf.Quad{S: clone(q.S), P: clone(q.P), O: clone(q.O), G: clone(q.G)})
	}
	return nil
}

func sizeOf(quads []rdf.Quad) (bytes int64) {
	const quadBytes = 64
	for _, q := range quads {
		bytes += int64(quadBytes + len(q.S) + len(q.P) + len(q.O) + len(q.G))
	}
	return bytes
}

// end shows the operation's changes to those after it.
func (c *changes) end() {
	for _, q := range c.deletes {
		c.overlay.set(q, false)
	}
	for _, q := range c.puts {
		if c.readLater {
			c.overlay.set(q, true)
		}
		if c.deletedLater {
			c.held[q] = struct{}{}
		}
	}
	c.puts, c.deletes = nil, nil
}

// putHeld follows the last operation.
func (c *changes) putHeld(ctx context.Context) error {
	const batchSize = 1024
	var quads []rdf.Quad
	for q := range c.held {
		delete(c.held, q)
		quads = append(quads, q)
		if len(quads) == batchSize || len(c.held) == 0 {
			if err := c.write.Put(ctx, quads); err != nil {
				return err
			}
			quads = quads[:0]
		}
	}
	return nil
}
