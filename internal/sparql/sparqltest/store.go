// Package sparqltest checks the SPARQL engine on any source.Store, against the
// W3C suites and against a naive evaluator. It replaces whatever the store holds.
package sparqltest

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/triplemesh/triplemesh/internal/sparql"
	"github.com/triplemesh/triplemesh/internal/sparql/results"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

func drain(ctx context.Context, next func(context.Context) ([]rdf.Quad, error)) ([]rdf.Quad, error) {
	var quads []rdf.Quad
	for {
		batch, err := next(ctx)
		if err != nil || len(batch) == 0 {
			return quads, err
		}
		quads = append(quads, batch...)
	}
}

func contents(t *testing.T, store source.Store) []rdf.Quad {
	t.Helper()
	quads, err := drain(t.Context(), store.Read().Scan(source.ForPattern(rdf.Pattern{})).Next)
	if err != nil {
		t.Fatalf("reading the store: %v", err)
	}
	return quads
}

// fill makes the store hold exactly the quads, with one write or none.
func fill(t *testing.T, store source.Store, quads []rdf.Quad) {
	t.Helper()
	present := contents(t, store)
	puts, deletes := without(quads, present), without(present, quads)
	if len(puts)+len(deletes) == 0 {
		return
	}
	w := store.Write()
	defer w.Abort()
	if err := errors.Join(w.Delete(t.Context(), deletes), w.Put(t.Context(), puts), w.Commit(t.Context(), nil)); err != nil {
		t.Fatalf("filling the store: %v", err)
	}
}

func without[T comparable](items, unwanted []T) []T {
	drop := map[T]bool{}
	for _, item := range unwanted {
		drop[item] = true
	}
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return drop[item] })
}

func unique[T comparable](items []T) []T {
	return uniqueBy(items, func(item T) T { return item })
}

func uniqueBy[T any, K comparable](items []T, key func(T) K) []T {
	seen := map[K]bool{}
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool {
		k := key(item)
		repeated := seen[k]
		seen[k] = true
		return repeated
	})
}

// answer is a query's whole result: a table, a boolean or a graph.
type answer struct {
	results.Answer
	graph []rdf.Quad
}

func ask(ctx context.Context, engine *sparql.Engine, query string, options sparql.Options) (answer, error) {
	result, err := engine.Query(ctx, query, options)
	if err != nil {
		return answer{}, err
	}
	defer result.Close()
	var a answer
	switch result.Form {
	case sparql.Ask:
		a.IsBoolean, a.Boolean = true, result.Boolean
	case sparql.Select:
		a.Vars = result.Vars
		for {
			rows, err := result.NextRows(ctx)
			if err != nil || len(rows) == 0 {
				return a, err
			}
			for _, row := range rows {
				a.Rows = append(a.Rows, slices.Clone(row))
			}
		}
	default:
		a.graph, err = drain(ctx, result.NextQuads)
	}
	return a, err
}
