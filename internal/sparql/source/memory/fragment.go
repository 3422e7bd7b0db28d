package memory

import (
	"cmp"
	"context"
	"hash/crc32"
	"slices"

	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/fragment"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Fragments implements source.FragmentSource.
func (r *reader) Fragments() source.FragmentRunner { return r }

// RunFragment gives the matching quads to a Finisher a batch at a time, so one key can come in several rows.
func (r *reader) RunFragment(req source.FragmentRequest) source.BatchCursor {
	c := &fragmentCursor{quads: cursor{batchSize: r.store.options.BatchSize, fetch: func() ([]rdf.Quad, error) { return r.matchesOf(&req), nil }}}
	c.finisher, c.err = fragment.NewFinisher(&req.Fragment, req.Account)
	return c
}

func (r *reader) matchesOf(req *source.FragmentRequest) (quads []rdf.Quad) {
	entries := 0
	for _, pattern := range req.Root.Patterns() {
		for _, triple := range pattern.Triples() {
			var read int
			quads, read = r.match(quads, triple)
			entries += read
		}
	}
	record(req.Stats, entries)
	if wanted := slices.Sorted(slices.Values(req.Subjects)); len(wanted) > 0 {
		quads = slices.DeleteFunc(quads, func(q rdf.Quad) bool {
			_, isWanted := slices.BinarySearch(wanted, q.S)
			return !isWanted
		})
	}
	slices.SortFunc(quads, func(a, b rdf.Quad) int {
		return cmp.Or(cmp.Compare(a.S, b.S), cmp.Compare(a.P, b.P), cmp.Compare(a.O, b.O), cmp.Compare(a.G, b.G))
	})
	return slices.Compact(quads)
}

// Place scatters the subjects as a swarm does.
func (*reader) Place(subject rdf.Term) uint32 { return crc32.ChecksumIEEE([]byte(subject)) }

// EstimateSolutions looks at all the subjects.
func (r *reader) EstimateSolutions(ctx context.Context, sample source.Sample) (int64, error) {
	return sample.Count(ctx, r, r.RunFragment(sample.FragmentRequest))
}

type fragmentCursor struct {
	quads    cursor
	finisher *fragment.Finisher
	ended    bool
	err      error
}

func (c *fragmentCursor) Next(ctx context.Context) (rows column.Batch, err error) {
	for c.err == nil {
		rows, c.err = c.finisher.Next(ctx)
		if rows.Rows > 0 || c.ended || c.err != nil {
			break
		}
		var quads []rdf.Quad
		quads, c.err = c.quads.Next(ctx)
		c.err = cmp.Or(c.err, c.finisher.Add(ctx, quads))
		if len(quads) == 0 {
			c.finisher.End()
			c.ended = true
		}
	}
	return rows, c.err
}

func (c *fragmentCursor) Close() { c.finisher.Close() }
