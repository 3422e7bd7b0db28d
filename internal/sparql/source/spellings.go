package source

import (
	"context"
	"slices"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/rdfterm"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file matches language tags in any case. A Source matches exactly, and keeps each spelling of a tag under a key of
// its own. So a tagged object is asked for in all its spellings or, where those are too many, in the ones that are stored.

const (
	// A tag of up to shortTag letters, such as en-GB, is asked for in all its spellings. A longer one is too, while all such in
	// one request have no more than maxSpelled. Either way, the spellings of a request take at most maxSpelledBytes.
	shortTag        = 4
	maxSpelled      = 1 << 10
	maxSpelledBytes = 64 << 20
	// searchedTogether is how many of the others one scan looks for.
	searchedTogether = 256
)

// AnySpelling returns the request with triples that select what its own do, but with language tags in any case.
func AnySpelling(ctx context.Context, from Source, req Request) (Request, error) {
	if !slices.ContainsFunc(req.Triples, hasTag) {
		return req, nil
	}
	var spelled, searched []Triple
	var spellings []rdf.Term
	room, roomBytes := maxSpelled, maxSpelledBytes
	for _, t := range req.Triples {
		letters := rdfterm.TagLetters(t.O)
		if letters > 0 && roomBytes>>letters < len(t.O) || letters > shortTag && room>>letters == 0 {
			searched = append(searched, t)
			continue
		}
		roomBytes -= len(t.O)<<letters - len(t.O)
		if letters > shortTag {
			room -= 1 << letters
		}
		spellings = rdfterm.AppendSpellings(spellings[:0], t.O)
		for _, t.O = range spellings {
			spelled = append(spelled, t)
		}
	}
	for some := range slices.Chunk(searched, searchedTogether) {
		stored, err := storedSpellings(ctx, from, req, some)
		if err != nil {
			return Request{}, err
		}
		spelled = append(spelled, stored...)
	}
	req.Triples = spelled
	return req, nil
}

// ScanAnySpelling is Scan for AnySpelling of a request. Its quads come in no promised order if an object has a language tag.
func ScanAnySpelling(from Source, req Request) Cursor {
	if !slices.ContainsFunc(req.Triples, hasTag) {
		return from.Scan(req)
	}
	return &spellingCursor{from: from, req: req}
}

type spellingCursor struct {
	from  Source
	req   Request
	quads Cursor
}

func (c *spellingCursor) Next(ctx context.Context) ([]rdf.Quad, error) {
	if c.quads == nil {
		req, err := AnySpelling(ctx, c.from, c.req)
		if err != nil || len(req.Triples) == 0 {
			return nil, err
		}
		c.quads = c.from.Scan(req)
	}
	return c.quads.Next(ctx)
}

// CountAnySpelling is Count for AnySpelling of a request.
func CountAnySpelling(ctx context.Context, from Source, req Request) (int64, error) {
	req, err := AnySpelling(ctx, from, req)
	if err != nil {
		return 0, err
	}
	return from.Count(ctx, req)
}

func hasTag(t Triple) bool { return rdfterm.HasTag(t.O) }

// storedSpellings reads the objects that have the text of some triples' own, and returns the triples with those that are Equal.
func storedSpellings(ctx context.Context, from Source, req Request, triples []Triple) (stored []Triple, err error) {
	search := Request{Graphs: req.Graphs, Inferred: req.Inferred, Stats: req.Stats}
	wanted, found := map[Triple]bool{}, map[Triple]bool{}
	for _, t := range triples {
		within := Range{Min: t.O, Max: t.O}
		if t.O.Kind() == rdf.KindTriple {
			within = Range{Triple: t.O}
		}
		search.Triples, search.Objects = append(search.Triples, Triple{S: t.S, P: t.P}), append(search.Objects, within)
		wanted[Triple{t.S, t.P, rdfterm.Fold(t.O)}] = true
	}
	for cursor := from.Scan(search); ; {
		quads, err := cursor.Next(ctx)
		if len(quads) == 0 {
			return stored, err
		}
		for _, q := range quads {
			t := Triple{O: q.O}
			if triples[0].S != "" {
				t.S = q.S
			}
			if triples[0].P != "" {
				t.P = q.P
			}
			if !found[t] && wanted[Triple{t.S, t.P, rdfterm.Fold(t.O)}] {
				t = Triple{cloned(t.S), cloned(t.P), cloned(t.O)}
				found[t], stored = true, append(stored, t)
			}
		}
	}
}

func cloned(t rdf.Term) rdf.Term { return rdf.Term(strings.Clone(string(t))) }

// StoredAs returns what to delete so that some quads are gone in every spelling: those without
// a language tag as they are, and for the others the stored quads that are equal to one, each once.
func StoredAs(ctx context.Context, from Source, quads []rdf.Quad) ([]rdf.Quad, error) {
	if !slices.ContainsFunc(quads, func(q rdf.Quad) bool { return rdfterm.HasTag(q.O) }) {
		return quads, nil
	}
	var stored []rdf.Quad
	var req Request
	wanted := map[rdf.Quad]bool{}
	for _, q := range quads {
		if !rdfterm.HasTag(q.O) {
			stored = append(stored, q)
			continue
		}
		q.O = rdfterm.Fold(q.O)
		wanted[q] = true
		req.Triples, req.Graphs.Only = append(req.Triples, Triple{q.S, q.P, q.O}), append(req.Graphs.Only, q.G)
	}
	slices.Sort(req.Graphs.Only)
	req.Graphs.Only = slices.Compact(req.Graphs.Only)
	req, err := AnySpelling(ctx, from, req)
	if err != nil {
		return nil, err
	}
	for cursor := from.Scan(req); ; {
		found, err := cursor.Next(ctx)
		if len(found) == 0 {
			return stored, err
		}
		for _, q := range found {
			if wanted[rdf.Quad{S: q.S, P: q.P, O: rdfterm.Fold(q.O), G: q.G}] {
				stored = append(stored, q)
			}
		}
	}
}
