package restrict

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/rights"
	"github.com/triplemesh/triplemesh/internal/sparql/column"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// snapshot does not embed the one that it wraps, so that a new kind of read cannot pass unfiltered.
type snapshot struct {
	whole    source.Snapshot
	readable rights.Filter
	basis    Basis
	// inference is nil until the first read that asks for inferred triples.
	inference atomic.Pointer[inference]
}

// inference says whether the caller sees the inferred triples of one state.
type inference struct {
	at    source.CommitID
	shown bool
}

func (s *snapshot) At() source.CommitID               { return s.whole.At() }
func (s *snapshot) Hurry()                            { s.whole.Hurry() }
func (s *snapshot) Confirm(ctx context.Context) error { return s.whole.Confirm(ctx) }
func (s *snapshot) Hold() (release func())            { return s.whole.Hold() }

// screenInferred clears a request's wish for inferred triples, unless the caller may read all that they rest on.
func (s *snapshot) screenInferred(ctx context.Context, wanted *bool) error {
	if !*wanted {
		return nil
	}
	known := s.inference.Load()
	if known == nil || known.at != s.whole.At() {
		// The state must be fixed first, or a run that starts now could add to it.
		if err := s.whole.Confirm(ctx); err != nil {
			return err
		}
		at := s.whole.At()
		graphs, err := s.basis(ctx, at)
		if err != nil {
			return err
		}
		known = &inference{at, s.readable.Graphs().Covers(graphs)}
		s.inference.Store(known)
	}
	*wanted = known.shown
	return nil
}

// narrow returns the selection within the caller's rights. A list that needs no filter gets none, so it costs what it costs anyone.
func (s *snapshot) narrow(graphs source.Graphs) source.Graphs {
	isHidden := func(graph rdf.Term) bool { return !s.readable.Passes(graph) }
	if len(graphs.Only) > 0 && !slices.ContainsFunc(graphs.Only, isHidden) {
		return graphs
	}
	graphs.Within = graphs.Within.And(s.readable)
	return graphs
}

// request also drops Stats, since the entries that a holder has visited include those of other graphs.
func (s *snapshot) request(req source.Request) source.Request {
	req.Graphs, req.Stats = s.narrow(req.Graphs), nil
	return req
}

// lateCursor starts its scan in the first Next, which has the context that screenInferred needs.
type lateCursor struct {
	start  func(context.Context) (source.Cursor, error)
	cursor source.Cursor
}

func (c *lateCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	if c.cursor == nil {
		started, err := c.start(ctx)
		if err != nil {
			return nil, err
		}
		c.cursor = started
	}
	return c.cursor.Next(ctx)
}

func (s *snapshot) open(inferred *bool, start func() source.Cursor) source.Cursor {
	if !*inferred {
		return start()
	}
	return &lateCursor{start: func(ctx context.Context) (source.Cursor, error) {
		if err := s.screenInferred(ctx, inferred); err != nil {
			return nil, err
		}
		return start(), nil
	}}
}

func (s *snapshot) Scan(req source.Request) source.Cursor {
	return s.open(&req.Inferred, func() source.Cursor { return s.whole.Scan(s.request(req)) })
}

func (s *snapshot) Star(req source.StarRequest) source.Cursor {
	req.Graphs, req.Stats = s.narrow(req.Graphs), nil
	return s.open(&req.Inferred, func() source.Cursor { return s.whole.Star(req) })
}

func (s *snapshot) Count(ctx context.Context, req source.Request) (int64, error) {
	if err := s.screenInferred(ctx, &req.Inferred); err != nil {
		return 0, err
	}
	return s.whole.Count(ctx, s.request(req))
}

func (s *snapshot) ListGraphs(ctx context.Context, req source.Request, each func([]rdf.Term) error) error {
	if err := s.screenInferred(ctx, &req.Inferred); err != nil {
		return err
	}
	return s.whole.ListGraphs(ctx, s.request(req), each)
}

func (s *snapshot) CanMerge(req source.Request) bool { return s.whole.CanMerge(s.request(req)) }

func (s *snapshot) HasIndex(kind cue.Kind) bool { return s.whole.HasIndex(kind) }

func (s *snapshot) Estimate(ctx context.Context, reqs []source.Request) ([]source.Size, error) {
	narrowed := make([]source.Request, len(reqs))
	for i, req := range reqs {
		if err := s.screenInferred(ctx, &req.Inferred); err != nil {
			return nil, err
		}
		if req.ChoosesIndex {
			// The choice looks at the pattern in other graphs too, and shows in the plan.
			req.Graphs.Within = req.Graphs.Within.And(s.readable)
		}
		narrowed[i] = s.request(req)
		// Without a filter, an estimate may count the quads of graphs that it does not list.
		narrowed[i].Graphs.Within = req.Graphs.Within.And(s.readable)
	}
	return s.whole.Estimate(ctx, narrowed)
}

func (s *snapshot) Digest(ctx context.Context, graphs source.Graphs) (uint64, error) {
	return s.whole.Digest(ctx, s.narrow(graphs))
}

// Fragments implements source.FragmentSource.
func (s *snapshot) Fragments() source.FragmentRunner {
	if whole := source.FragmentsOf(s.whole); whole != nil {
		return runner{whole, s}
	}
	return nil
}

type runner struct {
	whole    source.FragmentRunner
	snapshot *snapshot
}

func (r runner) Place(subject rdf.Term) uint32 { return r.whole.Place(subject) }

func (r runner) narrow(ctx context.Context, req *source.FragmentRequest) error {
	req.Within, req.Stats = req.Within.And(r.snapshot.readable), nil
	return r.snapshot.screenInferred(ctx, &req.Inferred)
}

func (r runner) RunFragment(req source.FragmentRequest) source.BatchCursor {
	return &lateFragment{runner: r, req: req}
}

func (r runner) EstimateSolutions(ctx context.Context, sample source.Sample) (int64, error) {
	if err := r.narrow(ctx, &sample.FragmentRequest); err != nil {
		return 0, err
	}
	if sample.Next != nil {
		sample.Next = new(r.snapshot.request(*sample.Next))
		if err := r.snapshot.screenInferred(ctx, &sample.Next.Inferred); err != nil {
			return 0, err
		}
	}
	return r.whole.EstimateSolutions(ctx, sample)
}

// lateFragment is lateCursor for a fragment.
type lateFragment struct {
	runner runner
	req    source.FragmentRequest
	cursor source.BatchCursor
}

func (f *lateFragment) Next(ctx context.Context) (column.Batch, error) {
	if f.cursor == nil {
		if err := f.runner.narrow(ctx, &f.req); err != nil {
			return column.Batch{}, err
		}
		f.cursor = f.runner.whole.RunFragment(f.req)
	}
	return f.cursor.Next(ctx)
}

func (f *lateFragment) Close() {
	if f.cursor != nil {
		f.cursor.Close()
	}
}
