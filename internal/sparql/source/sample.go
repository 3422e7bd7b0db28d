package source

import (
	"context"
	"math"

	"github.com/triplemesh/triplemesh/rdf"
)

const (
	// MaxFollowed is the most terms of a Sample that are looked up for its Next.
	MaxFollowed = 256
	// maxFollowedQuads ends those look-ups, so a guess may be too low.
	maxFollowedQuads = 1 << 14
)

// Sample asks how many solutions a fragment that is BySubject has, before its rows are merged.
type Sample struct {
	FragmentRequest
	// Share is the part of the subjects to look at.
	Share float64
	// Next, unless nil, is a pattern to join the solutions with. The fragment has one key, which stands for the pattern's subject.
	Next *Request
}

// Count returns how many solutions the fragment's rows stand for, at most math.MaxInt64, and closes their cursor. It reads Next from s.
func (sample *Sample) Count(ctx context.Context, s Source, cursor BatchCursor) (n int64, err error) {
	defer cursor.Close()
	var found []weighted
	for {
		rows, err := cursor.Next(ctx)
		switch {
		case err != nil:
			return 0, err
		case rows.Rows == 0 && sample.Next == nil:
			return n, nil
		case rows.Rows == 0:
			return sample.follow(ctx, s, found, float64(n)/MaxFollowed)
		}
		for row := range rows.Rows {
			n += min(rows.Weight(row), math.MaxInt64-n)
			if sample.Next != nil {
				found = append(found, weighted{rows.Columns[0].Term(row), float64(rows.Weight(row))})
			}
		}
	}
}

// weighted is a term, and the number of solutions that have it.
type weighted struct {
	term      rdf.Term
	solutions float64
}

// follow looks up the term of one solution in every step, and takes it to stand for them all.
func (sample *Sample) follow(ctx context.Context, s Source, found []weighted, step float64) (int64, error) {
	req, standsFor, passed := *sample.Next, map[rdf.Term]float64{}, step/2
	req.Triples, req.SkipObjects, req.Limit, req.Stats = nil, true, maxFollowedQuads, sample.Stats
	for _, w := range found {
		picks := math.Floor((passed+w.solutions)/step) - math.Floor(passed/step)
		passed += w.solutions
		if picks == 0 || w.term.Kind() == rdf.KindLiteral {
			continue
		}
		if standsFor[w.term] == 0 {
			for _, t := range sample.Next.Triples {
				req.Triples = append(req.Triples, Triple{S: w.term, P: t.P, O: t.O})
			}
		}
		standsFor[w.term] += picks * step
	}
	joined := 0.0
	for cursor := s.Scan(req); ; {
		quads, err := cursor.Next(ctx)
		if len(quads) == 0 {
			return int64(min(math.Round(joined), math.MaxInt64/2)), err
		}
		for _, q := range quads {
			joined += standsFor[q.S]
		}
	}
}
