package search

import (
	"cmp"
	"context"
	"strings"

	"github.com/triplemesh/triplemesh/internal/format/cue"
	"github.com/triplemesh/triplemesh/internal/format/fulltext"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// Text is a search for strings.
type Text struct {
	Query *fulltext.Query
	// Properties, unless empty, are the predicates to look under.
	Properties []rdf.Term
	// Language, unless empty, is a tag that also stands for its subtags, the start of tags and then *, or "none".
	Language string
	Limit    int64
}

func (t *Text) hasLanguage(object rdf.Term) bool {
	if t.Language == "" {
		return true
	}
	tag, wanted := strings.ToLower(object.Lang()), strings.ToLower(t.Language)
	if start, isPrefix := strings.CutSuffix(wanted, "*"); isPrefix {
		return strings.HasPrefix(tag, start)
	}
	return tag == wanted || strings.HasPrefix(tag, wanted+"-") || tag == "" && wanted == "none"
}

// collection is the hits that are ranked together.
type collection struct {
	// places are theirs among all the hits.
	places  []int
	matches []fulltext.Match
}

// Run returns the hits, best first.
func (t *Text) Run(ctx context.Context, in Scope) ([]Hit, error) {
	req := source.Request{Triples: triplesWith(t.Properties...), Clue: source.NewClue(cue.Words, t.Query.Clauses(), false)}
	if len(req.Triples) == 0 {
		req.Triples = []source.Triple{{}}
	}
	if req.Clue == nil {
		req.Objects = []source.Range{anyString}
	}
	var hits []Hit
	seen, collections := map[rdf.Quad]bool{}, map[rdf.Term]*collection{}
	err := in.each(ctx, req, func(q rdf.Quad) error {
		if !source.IsString(q.O) || !t.hasLanguage(q.O) || seen[q] {
			return nil
		}
		match, matches := t.Query.Match(q.O.Value())
		if !matches {
			return nil
		}
		q, err := in.keep(ctx, q, match.Bytes())
		c := collections[in.rankedIn(q)]
		if c == nil {
			c = &collection{}
			collections[in.rankedIn(q)] = c
		}
		c.places, c.matches = append(c.places, len(hits)), append(c.matches, match)
		hits, seen[q] = append(hits, Hit{Quad: q}), true
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, c := range collections {
		for i, score := range t.Query.Scores(c.matches) {
			hits[c.places[i]].Score = float64(score)
		}
	}
	return in.first(hits, t.Limit, func(a, b float64) int { return cmp.Compare(b, a) }), nil
}

var anyString = source.Range{Min: `""`}

// RunIn is Run for a request that reads nothing else. The scope needs no Source.
func (t *Text) RunIn(ctx context.Context, reading *source.Reading, in Scope) (hits []Hit, err error) {
	err = reading.Do(func(from source.Snapshot, _ bool) (err error) {
		in.Source = from
		in.Held.Release()
		hits, err = t.Run(ctx, in)
		return err
	})
	return hits, err
}
