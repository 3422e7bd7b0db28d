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

// Each gives the Batches to a function, until it fails.
func Each(ctx context.Context, from source.Source, request source.Request, each func([]rdf.Quad) error) error {
	for batch, err := range Batches(ctx, from, request) {
		if err == nil {
			err = each(batch)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Stream is Each for a request's whole answer. first, unless nil, reads the same snapshot beforehand, and may be called again.
func Stream(ctx context.Context, reading *source.Reading, request source.Request, first Step, emit func([]rdf.Quad) error) error {
	confirm := func(s source.Snapshot) error { return s.Confirm(ctx) }
	return source.Stream(reading, confirm, source.KeepQuad, func(from source.Snapshot, _ bool, pass func([]rdf.Quad) error) error {
		if first != nil {
			if err := first(ctx, from); err != nil {
				return err
			}
		}
		return Each(ctx, from, request, pass)
	}, emit)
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

// ExistsNow is Exists in a store's present state.
func ExistsNow(ctx context.Context, store source.Store, request source.Request) (exists bool, err error) {
	reading := source.NewReading(store)
	defer reading.Close()
	err = reading.Do(func(from source.Snapshot, _ bool) (err error) {
		exists, err = Exists(ctx, from, request)
		return err
	})
	return exists, err
}
