package bulk

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Progress hears how a change goes. Either function may be nil.
type Progress struct {
	// Gathered hears how many quads have been put or deleted so far.
	Gathered func(quads int64)
	// Delivered hears how much of the commit is done.
	Delivered func(done, total int64)
}

// Totals counts the quads put, repeats included, and the quads deleted.
type Totals struct {
	Put, Deleted int64
}

// Change is one write being gathered. It belongs to one goroutine.
type Change struct {
	store    source.Store
	write    source.Write
	progress Progress
	totals   Totals
}

// Apply makes one write of all that gather adds to the Change, or none if gather fails.
func Apply(ctx context.Context, store source.Store, progress Progress, gather func(*Change) error) (Totals, error) {
	change := &Change{store: store, write: store.Write(), progress: progress}
	defer change.write.Abort()
	if err := gather(change); err != nil {
		return Totals{}, fault.Abandonment(err)
	}
	if err := change.write.Commit(ctx, progress.Delivered); err != nil {
		return Totals{}, err
	}
	return change.totals, nil
}

// Put adds quads.
func (c *Change) Put(ctx context.Context, quads []rdf.Quad) error {
	c.count(&c.totals.Put, quads)
	return c.write.Put(ctx, quads)
}

// DeleteMatching deletes what a request selects now. A quad that the change also puts stays.
func (c *Change) DeleteMatching(ctx context.Context, request source.Request) error {
	for batch, err := range Batches(ctx, c.store.Read(), request) {
		if err != nil {
			return err
		}
		c.count(&c.totals.Deleted, batch)
		if err := c.write.Delete(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

func (c *Change) count(total *int64, quads []rdf.Quad) {
	*total += int64(len(quads))
	if c.progress.Gathered != nil {
		c.progress.Gathered(c.totals.Put + c.totals.Deleted)
	}
}

// Loader holds what a node lends to the reading of documents. The zero value works.
type Loader struct {
	// TempDir is where large streams are spooled.
	TempDir string
	// Fetcher gets remote JSON-LD contexts. If it is nil, they are refused.
	Fetcher *fetch.Client
}

// Options returns the options for reading a document on this node.
func (l Loader) Options() rdfio.Options {
	return rdfio.Options{TempDir: l.TempDir, FetchContext: l.Fetcher.GetContext}
}
