package source

import (
	"context"

	"github.com/triplemesh/triplemesh/rdf"
)

// WithInferred returns a store whose reads also find the inferred triples, in the unnamed graph.
func WithInferred(store Store) Store { return inferredStore{store} }

type inferredStore struct{ Store }

func (s inferredStore) Read() Source { return inferredSource{s.Store.Read()} }

type inferredSource struct{ plain Source }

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

func (s inferredSource) CountBy(ctx context.Context, req Request, at Position, each func(rdf.Term, int64) error) error {
	return s.plain.CountBy(ctx, req.withInferred(), at, each)
}

func (s inferredSource) CanMerge(req Request) bool { return s.plain.CanMerge(req.withInferred()) }

func (s inferredSource) Estimate(ctx context.Context, reqs []Request) ([]Size, error) {
	widened := make([]Request, len(reqs))
	for i, req := range reqs {
		widened[i] = req.withInferred()
	}
	return s.plain.Estimate(ctx, widened)
}
