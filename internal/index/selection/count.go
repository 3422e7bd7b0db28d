package selection

import (
	"slices"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/quadkey"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// This file holds the selection that counts at a holder, and what a shard's tally tells of it.

// namedQuads returns how many of a shard's quads are in named graphs, and the sum of those graphs' marks.
func namedQuads(t *protocol.Tally) (quads, marks uint64) {
	return t.Live - t.Bare - t.Inferred, t.Graphs - t.Inferred*quadkey.GraphMark(inferredGraph)
}

// countFromTally returns how many of the shard's quads are in the chosen graphs, if its tally tells.
func (s *selector) countFromTally() (n uint64, known bool) {
	if s.part.Region.Lo[0] == keyspace.CAN || s.part.Dated || s.Window != nil || s.Inferred && s.part.Tally.Inferred > 0 {
		return s.part.Tally.Live, false
	}
	if s.unnamed && s.screen.Passes("") {
		n = s.part.Tally.Bare
	}
	known = true
	if onlyUnnamed := len(s.graphs) == 1 && s.graphs[""]; !onlyUnnamed {
		named, marks := namedQuads(s.part.Tally)
		if s.screen.Hides() && named > 0 {
			named, known = s.countScreened(named, marks)
		} else {
			known = s.graphs == nil || named == 0 || s.soleGraph(named, marks) != nil
		}
		n += named
	}
	return n, known && (s.merger == nil || n == 0 || s.repeatsNoTriple())
}

// soleGraph returns the chosen graph that holds all of so many quads, going by the sum of their marks, or nil.
func (s *selector) soleGraph(quads, marks uint64) []byte {
	for _, g := range s.Graphs {
		if len(g) > 0 && quads*quadkey.GraphMark(g) == marks {
			return g
		}
	}
	return nil
}

// wholeZone reports whether a zone of the CAN lies within one named graph, all of which is selected.
func (s *selector) wholeZone() bool {
	if s.part.Region.Lo[0] != keyspace.CAN || !s.part.Uncut || s.part.Dated || s.Window != nil || s.test != nil || s.triples != nil {
		return false
	}
	g := s.soleGraph(s.part.Tally.Live, s.part.Tally.Graphs)
	if s.screen.Hides() {
		g = s.firstIfSole(s.part.Tally.Live, s.part.Tally.Graphs)
	}
	if g == nil || !s.selectsGraph(g) || !s.screen.Passes(rdf.Term(g)) {
		return false
	}
	all := quadkey.CANSet(&source.Request{Graphs: source.Graphs{Only: []rdf.Term{rdf.Term(g)}}}).Spans.Hull().Intersect(region.SpanOf(s.part.Region))
	return slices.ContainsFunc(s.part.Spans, func(wanted region.Span) bool { return wanted.Covers(all) })
}

func (s *selector) count() {
	n, known := s.countFromTally()
	if !s.wholeZone() && (!known || n > 0 && (!s.part.Whole || s.test != nil)) {
		n = 0
		s.part.ScanAll(func(e store.Entry) {
			switch row := s.match(e); {
			case row == nil:
			case s.needsReader(row):
				s.write(row)
			default:
				n++
				s.advance(1)
			}
		})
	} else {
		s.advance(n)
	}
	if n > 0 {
		s.out.Add(n, &quadkey.Row{})
	}
}
