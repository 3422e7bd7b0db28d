package eval

import (
	"github.com/triplemesh/triplemesh/internal/sparql/source"
)

// This file holds the ways in which a scan gets its quads from the source.

func (s *scan) open(req source.Request) feed {
	if len(req.Triples) == 0 {
		return noQuads
	}
	return s.sent(s.newCursor(req))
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

// startFollowing is for a scan that reads in bulk. As the plan's guesses have held so far, the next bulk scan starts its read too.
func (s *scan) startFollowing() {
	s.begun = true
	next := s.following
	if next == nil || next.begun || !s.x.mayReadAhead() {
		return
	}
	next.begun, next.early = true, next.newCursor(next.request())
	s.x.took(PathReadEarly, nil)
	next.early.start()
}

func (s *scan) newCursor(req source.Request) *aheadCursor {
	a := s.x.newCursor(source.ScanAnySpelling(s.x.config.Source, req), s.shape, s.allowanceFor(req))
	a.shape.positions &= quadPositions
	if s.step.RepeatsTriples() {
		a.shape = shape{positions: triplePositions}
	}
	if s.pipeline.limited {
		a.patience = limitedPatience
	}
	return a
}

// sent is the feed of a cursor's quads.
func (s *scan) sent(cursor *aheadCursor) feed {
	read := cursor.feed
	if s.step.RepeatsTriples() {
		read = s.x.eachTripleOnce(cursor, s.cost)
	}
	if s.step.Inside != nil {
		return s.withInside(read)
	}
	return read
}
