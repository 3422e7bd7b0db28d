package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the ways in which a scan gets its quads from the source.

// feed passes quads to each, in batches. Unless times is nil, it says how many each of them stands for. A feed must be used, once.
type feed func(each func(quads []rdf.Quad, times []int64) error) error

func noQuads(func([]rdf.Quad, []int64) error) error { return nil }

func (s *scan) open(req source.Request) feed {
	switch {
	case len(req.Triples) == 0:
		return noQuads
	case s.step.ByCounts:
		return s.counted(req, s.columns)
	}
	return s.sent(s.newAheadCursor(req))
}

// readWhole opens a request for the whole pattern, unless that has been done early.
func (s *scan) readWhole(req source.Request) feed {
	s.startFollowing()
	if early := s.early; early != nil {
		s.early = nil
		return s.sent(early)
	}
	return s.open(req)
}

func (s *scan) newAheadCursor(req source.Request) *aheadCursor {
	a := &aheadCursor{x: s.x, cursor: s.x.config.Source.Scan(req)}
	if s.pipeline.limited {
		a.patience = limitedPatience
	}
	return a
}

// sent is the feed of a cursor's quads.
func (s *scan) sent(cursor *aheadCursor) feed {
	return func(each func([]rdf.Quad, []int64) error) error {
		defer cursor.stop()
		return s.x.read(cursor, s.step.RepeatsTriples(), func(quads []rdf.Quad) error { return each(quads, nil) })
	}
}

// counted is the feed of a request's counts by the position that is marked, or of its one count if none is.
// Its quads have no other term.
func (s *scan) counted(req source.Request, position uint64) feed {
	if len(req.Triples) == 0 {
		return noQuads
	}
	return func(each func([]rdf.Quad, []int64) error) error {
		if position == 0 {
			n, err := s.x.config.Source.Count(s.x.ctx, req)
			if n == 0 || err != nil {
				return err
			}
			return each([]rdf.Quad{{}}, []int64{n})
		}
		var quads []rdf.Quad
		var times []int64
		at := firstPosition(position)
		err := s.x.config.Source.CountBy(s.x.ctx, req, at, func(term rdf.Term, n int64) (err error) {
			if n > 0 {
				quads, times = append(quads, rdf.Quad{}), append(times, n)
				*termAtPosition(&quads[len(quads)-1], at) = term
			}
			if len(quads) == probeRows {
				err = each(quads, times)
				quads, times = quads[:0], times[:0]
			}
			return err
		})
		if err != nil {
			return err
		}
		return each(quads, times)
	}
}
