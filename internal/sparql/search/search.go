// Package search finds quads by their words, and things by their places, in any source.Source.
//
// A search is one or a few scans with a source.Clue, whose quads it tests itself. So it finds the same whether or not
// an index serves those scans, and it knows of nothing that the source does not show it.
package search

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/base/memory"
	"github.com/triplemesh/triplemesh/internal/base/readstats"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Scope is where to search.
type Scope struct {
	Source source.Source
	Graphs source.Graphs
	Apart  Apart
	// Held is charged for the hits. The caller releases it.
	Held *memory.Holding
	// Stats, unless nil, collects what the scans cost.
	Stats *readstats.Cost
}

// Apart says what the graphs of a Scope have to do with each other.
type Apart int

const (
	// Merged graphs are one set of triples, so a hit has no graph.
	Merged Apart = iota
	// ByQuad gives a hit for each graph that has a triple, and ranks them all together.
	ByQuad
	// ByGraph searches each graph by itself, with a limit of its own.
	ByGraph
)

// NoLimit keeps all the hits.
const NoLimit = -1

// Hit is a quad that has been found. That of a place has only a subject and a graph.
type Hit struct {
	rdf.Quad
	// Score is a text's, or the distance to a place.
	Score float64
}

// hitBytes is about what a hit takes beside its terms, also while it is sorted and looked up.
const hitBytes = 256

// each visits the quads of a request in the scope. They have no graph if the graphs are merged.
func (s *Scope) each(ctx context.Context, req source.Request, visit func(rdf.Quad) error) error {
	req.Graphs, req.Stats = s.Graphs, s.Stats
	for cursor := s.Source.Scan(req); ; {
		quads, err := cursor.Next(ctx)
		if len(quads) == 0 {
			return err
		}
		for _, q := range quads {
			if s.Apart == Merged {
				q.G = ""
			}
			if err := cmp.Or(ctx.Err(), visit(q)); err != nil {
				return err
			}
		}
	}
}

// keep charges for a quad and more bytes, and returns it without the text of its batch.
func (s *Scope) keep(ctx context.Context, q rdf.Quad, more int) (rdf.Quad, error) {
	clone := func(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }
	q, size := source.KeepQuad(rdf.Quad{S: clone(q.S), P: clone(q.P), O: clone(q.O), G: clone(q.G)})
	return q, s.Held.Grow(ctx, int64(hitBytes+size+more))
}

// rankedIn returns the graph among whose hits a quad is ranked and limited, or "" if that is among all.
func (s *Scope) rankedIn(q rdf.Quad) rdf.Term {
	if s.Apart == ByGraph {
		return q.G
	}
	return ""
}

// first sorts hits, with equal scores in the order of their terms, and returns those within a limit.
func (s *Scope) first(hits []Hit, limit int64, byScore func(a, b float64) int) []Hit {
	slices.SortFunc(hits, func(a, b Hit) int {
		if order := byScore(a.Score, b.Score); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(a.S, b.S), cmp.Compare(a.P, b.P), cmp.Compare(a.O, b.O), cmp.Compare(a.G, b.G))
	})
	taken := map[rdf.Term]int64{}
	return slices.DeleteFunc(hits, func(h Hit) bool {
		taken[s.rankedIn(h.Quad)]++
		return limit != NoLimit && taken[s.rankedIn(h.Quad)] > limit
	})
}

// triplesWith returns a pattern for each of some predicates.
func triplesWith(predicates ...rdf.Term) (triples []source.Triple) {
	for _, p := range predicates {
		triples = append(triples, source.Triple{P: p})
	}
	return triples
}
