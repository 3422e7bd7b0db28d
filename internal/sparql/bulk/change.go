package bulk

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/format/rdfio"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Options apply to one change. Each may be left out.
type Options struct {
	// Message describes the commit.
	Message string
	// Gathered hears how many quads have been put or deleted so far.
	Gathered func(quads int64)
	// Delivered hears how much of the commit is done.
	Delivered func(done, total int64)
}

// Totals counts the quads put, repeats included, and the quads deleted.
type Totals struct {
	Put, Deleted int64
	// Committed has the true counts.
	Committed source.Committed
}

// Change is one write being gathered. It belongs to one goroutine.
type Change struct {
	store   source.Store
	write   *source.Transaction
	options Options
	totals  Totals
	steps   []Step
}

// Step is a part of a change that depends on the stored quads. It runs again whenever another write overtakes the change.
type Step func(ctx context.Context, from source.Snapshot) error

// Apply makes one write of all that gather adds to the Change, or none if gather fails. It calls gather only once.
func Apply(ctx context.Context, store source.Store, options Options, gather func(*Change) error) (Totals, error) {
	write, err := source.NewTransaction(store, options.Message)
	if err != nil {
		return Totals{}, err
	}
	defer write.Abort()
	c := &Change{store: store, write: write, options: options}
	err = gather(c)
	if err == nil && len(c.steps) > 0 {
		err = write.Keep(ctx)
	}
	if err != nil {
		return Totals{}, fault.Abandonment(err)
	}
	kept := c.totals
	committed, err := write.Run(ctx, options.Delivered, func() error {
		c.totals = kept
		for _, step := range c.steps {
			if err := step(ctx, write.Reads()); err != nil {
				return fault.Abandonment(err)
			}
		}
		return nil
	})
	if err != nil {
		return Totals{}, err
	}
	c.totals.Committed = committed
	return c.totals, nil
}

// Put adds quads.
func (c *Change) Put(ctx context.Context, quads []rdf.Quad) error {
	c.count(&c.totals.Put, quads)
	return c.write.Put(ctx, quads)
}

// Delete removes quads, exactly as they are spelled. One that the change also puts stays.
func (c *Change) Delete(ctx context.Context, quads []rdf.Quad) error {
	c.count(&c.totals.Deleted, quads)
	return c.write.Delete(ctx, quads)
}

// ApplyPatch adds the effect of a patch's rows.
func (c *Change) ApplyPatch(ctx context.Context, patch *rdfio.Patch) error {
	return patch.Apply(ctx, func(deletes bool, quads []rdf.Quad) error {
		if deletes {
			return c.Delete(ctx, quads)
		}
		return c.Put(ctx, quads)
	})
}

// Then adds a step, which follows once gather has returned.
func (c *Change) Then(step Step) { c.steps = append(c.steps, step) }

// DeleteMatching adds the step of deleting what a request selects. A quad that the change also puts stays.
func (c *Change) DeleteMatching(request source.Request) {
	c.Then(func(ctx context.Context, from source.Snapshot) error {
		if err := source.CheckWrite(c.store, request.Graphs.Only...); err != nil {
			return err
		}
		return Each(ctx, from, request, func(quads []rdf.Quad) error { return c.Delete(ctx, quads) })
	})
}

func (c *Change) count(total *int64, quads []rdf.Quad) {
	*total += int64(len(quads))
	if c.options.Gathered != nil {
		c.options.Gathered(c.totals.Put + c.totals.Deleted)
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
