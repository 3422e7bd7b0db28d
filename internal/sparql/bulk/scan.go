// Package bulk moves any number of quads into and out of a store in bounded
// memory. It is what the Go API and the HTTP API have in common.
package bulk

import (
	"context"
	"iter"

	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Batches yields the quads that a request selects, with language tags in any case, and ends
// with an error if they are not all. A batch is valid until the next. Stopping early cancels the scan.
func Batches(ctx context.Context, from source.Source, request source.Request) iter.Seq2[[]rdf.Quad, error] {
	return func(yield func([]rdf.Quad, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		Drain(ctx, source.ScanAnySpelling(from, request).Next)(yield)
	}
}

// Drain yields what next returns, up to an empty batch or an error.
func Drain[T any](ctx context.Context, next func(context.Context) ([]T, error)) iter.Seq2[[]T, error] {
	return func(yield func([]T, error) bool) {
		for {
			batch, err := next(ctx)
			if err != nil {
				yield(nil, err)
				return
			}
			if len(batch) == 0 || !yield(batch, nil) {
				return
			}
		}
	}
}

// Exists reports whether a request selects any quad.
func Exists(ctx context.Context, from source.Source, request source.Request) (bool, error) {
	request.Limit = 1
	for _, err := range Batches(ctx, from, request) {
		return err == nil, err
	}
	return false, nil
}
