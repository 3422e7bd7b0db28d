package node

import (
	"cmp"
	"context"
	"errors"

	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/sparql/search"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// SearchOptions narrow a search. The zero value looks everywhere.
type SearchOptions struct {
	// Properties and Graphs, unless empty, are the predicates to look under and the graphs to look in. rdf.DefaultGraph is the unnamed one.
	Properties, Graphs []rdf.Term
	// Language, unless empty, is a language tag, which also stands for its subtags, or "none".
	Language string
	// Limit, unless 0, is the most hits.
	Limit int
	// Inferred and AsOf are as in QueryOptions.
	Inferred bool
	AsOf     string
}

// Hit is a quad that a search has found. The higher its score, the better it matches.
type Hit struct {
	Quad  rdf.Quad
	Score float64
}

// Search returns the quads whose strings have some words, best first. Case and accents are ignored. The text may have "phrases",
// the wildcards * and ?, AND, OR, NOT and brackets; a malformed one is ErrInvalid. The hits are the same with and without the text index.
func (n *Node) Search(ctx context.Context, text string, options SearchOptions) ([]Hit, error) {
	query, err := fulltext.Parse(text, fulltext.Lucene)
	if err == nil && options.Limit < 0 {
		err = errors.New("the Limit cannot be negative")
	}
	if err != nil {
		return nil, fault.Mark(ErrInvalid, err)
	}
	if n.guest.client() != nil {
		return n.guest.search(ctx, text, options)
	}
	store, err := n.storeAsOf(ctx, "", options.AsOf)
	if err != nil {
		return nil, err
	}
	if options.Inferred {
		store = source.WithInferred(store)
	}
	account, err := n.memory.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer account.Close()
	scope := search.Scope{Apart: search.ByQuad, Held: &memory.Holding{Account: account}}
	for _, graph := range options.Graphs {
		scope.Graphs.Only = append(scope.Graphs.Only, storedName(graph))
	}
	reading := source.NewReading(store)
	defer reading.Close()
	asked := search.Text{Query: query, Properties: options.Properties, Language: options.Language, Limit: cmp.Or(int64(options.Limit), search.NoLimit)}
	found, err := asked.RunIn(ctx, reading, scope)
	hits := make([]Hit, len(found))
	for i, hit := range found {
		hits[i] = Hit{hit.Quad, hit.Score}
	}
	return hits, err
}
