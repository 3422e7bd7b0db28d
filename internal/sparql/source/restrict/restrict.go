// Package restrict holds a store to a caller's rights. All that reads or writes quads for a caller does so through it.
//
// It drops no rows itself. It adds the readable graphs to each scan and fragment as a filter, which the holders
// apply where they test a quad's graph anyway. So counts, limits and merges stay right, and no call is added.
//
// Invariants:
//
//   - A read gives what it would in a store that holds only the readable graphs.
//   - Inferred triples show only to a caller who may read every graph that they rest on.
//   - A write that names a graph outside the rights fails with fault.ErrForbidden, and writes nothing.
package restrict

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Basis returns the graphs on which the inferred triples of a state may rest.
type Basis func(ctx context.Context, at source.CommitID) (rights.Graphs, error)

// Store returns a store within some rights. With all rights, that is the store itself. A nil Basis stands for all graphs.
func Store(whole source.Store, allowed rights.Rights, basis Basis) source.Store {
	if allowed.IsFull() {
		return whole
	}
	if basis == nil {
		basis = func(context.Context, source.CommitID) (rights.Graphs, error) { return rights.AllGraphs, nil }
	}
	return &store{whole, allowed, basis}
}

// Hiding returns a snapshot without the asserted quads of the graphs that are not among some. It leaves the inferred triples as they are.
func Hiding(whole source.Snapshot, except rights.Graphs) source.Snapshot {
	none := func(context.Context, source.CommitID) (rights.Graphs, error) { return rights.Graphs{}, nil }
	return &snapshot{whole: whole, readable: except.Filter(), basis: none}
}

type store struct {
	whole   source.Store
	allowed rights.Rights
	basis   Basis
}

func (s *store) Read() source.Snapshot { return s.view(s.whole.Read()) }

func (s *store) view(whole source.Snapshot) source.Snapshot {
	if s.allowed.Read.IsAll() {
		return whole
	}
	return &snapshot{whole: whole, readable: s.allowed.Read.Filter(), basis: s.basis}
}

func (s *store) Write() source.Write { return &write{whole: s.whole.Write(), store: s} }

// CheckWrite implements source.Guard.
func (s *store) CheckWrite(graph rdf.Term) error { return s.allowed.CheckWrite(graph) }

type write struct {
	whole source.Write
	store *store
	// refusal stays, so that a write whose owner has passed over it still commits nothing.
	refusal error
}

func (w *write) check(quads []rdf.Quad) error {
	for i := 0; i < len(quads) && w.refusal == nil; i++ {
		if i == 0 || quads[i].G != quads[i-1].G {
			w.refusal = w.store.CheckWrite(quads[i].G)
		}
	}
	return w.refusal
}

func (w *write) Put(ctx context.Context, quads []rdf.Quad) error {
	if err := w.check(quads); err != nil {
		return err
	}
	return w.whole.Put(ctx, quads)
}

func (w *write) Delete(ctx context.Context, quads []rdf.Quad) error {
	if err := w.check(quads); err != nil {
		return err
	}
	return w.whole.Delete(ctx, quads)
}

func (w *write) Commit(ctx context.Context, progress func(done, total int64)) error {
	if w.refusal != nil {
		w.whole.Abort()
		return w.refusal
	}
	return w.whole.Commit(ctx, progress)
}

func (w *write) Reads() source.Snapshot            { return w.store.view(w.whole.Reads()) }
func (w *write) Abort()                            { w.whole.Abort() }
func (w *write) Keep(ctx context.Context) error    { return w.whole.Keep(ctx) }
func (w *write) Restart(ctx context.Context) error { return w.whole.Restart(ctx) }
func (w *write) Describe(message string)           { w.whole.Describe(message) }
func (w *write) Committed() source.Committed       { return w.whole.Committed() }
