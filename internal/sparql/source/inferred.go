package source

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/rdf"
)

// WithInferred returns a store whose reads also find the inferred triples, in the unnamed graph.
func WithInferred(store Store) Store { return inferredStore{store} }

type inferredStore struct{ Store }

func (s inferredStore) Read() Snapshot { return inferredSource{s.Store.Read()} }

type inferredSource struct{ plain Snapshot }

// WithoutInferred returns the snapshot that lies under one of WithInferred. It returns any other as it is.
func WithoutInferred(s Snapshot) Snapshot {
	if inferred, is := s.(inferredSource); is {
		return inferred.plain
	}
	return s
}

func (s inferredSource) At() CommitID                      { return s.plain.At() }
func (s inferredSource) Hurry()                            { s.plain.Hurry() }
func (s inferredSource) Confirm(ctx context.Context) error { return s.plain.Confirm(ctx) }
func (s inferredSource) Hold() (release func())            { return s.plain.Hold() }

func (s inferredSource) Digest(ctx context.Context, graphs Graphs) (uint64, error) {
	return s.plain.Digest(ctx, graphs)
}

func (r Request) withInferred() Request {
	r.Inferred = true
	return r
}

func (s inferredSource) Scan(req Request) Cursor { return s.plain.Scan(req.withInferred()) }

func (s inferredSource) Star(req StarRequest) Cursor {
	req.Inferred = true
	return s.plain.Star(req)
}

func (s inferredSource) Count(ctx context.Context, req Request) (int64, error) {
	return s.plain.Count(ctx, req.withInferred())
}

func (s inferredSource) ListGraphs(ctx context.Context, req Request, each func([]rdf.Term) error) error {
	return s.plain.ListGraphs(ctx, req.withInferred(), each)
}

func (s inferredSource) CanMerge(req Request) bool { return s.plain.CanMerge(req.withInferred()) }

func (s inferredSource) HasIndex(kind cue.Kind) bool { return s.plain.HasIndex(kind) }

func (s inferredSource) Estimate(ctx context.Context, reqs []Request) ([]Size, error) {
	widened := make([]Request, len(reqs))
	for i, req := range reqs {
		widened[i] = req.withInferred()
	}
	return s.plain.Estimate(ctx, widened)
}

// Fragments implements FragmentSource.
func (s inferredSource) Fragments() FragmentRunner {
	if plain := FragmentsOf(s.plain); plain != nil {
		return inferredRunner{plain}
	}
	return nil
}

type inferredRunner struct{ FragmentRunner }

func (r inferredRunner) RunFragment(req FragmentRequest) BatchCursor {
	req.Inferred = true
	return r.FragmentRunner.RunFragment(req)
}

func (r inferredRunner) EstimateSolutions(ctx context.Context, sample Sample) (int64, error) {
	sample.Inferred = true
	if sample.Next != nil {
		sample.Next = new(sample.Next.withInferred())
	}
	return r.FragmentRunner.EstimateSolutions(ctx, sample)
}
